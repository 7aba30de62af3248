"""A PV inverter: it gives the lower of its limit and what the weather offers."""

from itertools import pairwise

from config.devices.points import Values
from config.devices.pv import Pv
from optimizer.model.nodes import Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Data, Expression, Solution, Structure

# In units of a typical step's cost. The sun passes the highest state far more often than it reaches its extreme, so
# a limit is kept as high as it can be.
OPEN_PREFERENCE = 0.02


class PvBlock:
    """A limit that serves several states is made of segments, each from one state's power to the next one's.

    Each segment fills before the next starts, and a state gives the sum of the segments up to its own.
    """

    def __init__(self, model: Structure, nodes: Nodes, pv: Pv) -> None:
        self._pv, self._base = pv, model.base_kva
        self._ladders = [sorted(group, key=lambda node: node.rank) for group in nodes.by_command]
        self._segments = [model.variable() for _ in nodes.all]
        self._started = {node.index: model.binary() for ladder in self._ladders for node in ladder[1:]}
        never = model.variable()
        model.decide([self._started.get(node.index, never) for node in nodes.all])
        p: list[Expression] = list(self._segments)
        for ladder in self._ladders:
            for below, node in pairwise(ladder):
                p[node.index] = p[below.index] + self._segments[node.index]
        kvar = pv.max_kvar / self._base
        self._q = nodes.one_per_command(lambda: model.variable(-kvar, kvar))
        model.inject(pv.bus, p, self._q if kvar else [0] * len(p))

    def update(self, data: Data, problem: Problem) -> None:
        held = self._pv.name in problem.state.held
        for ladder in self._ladders:
            tops = [problem.available_kw(self._pv, node.step, node.pv_state) / self._base for node in ladder]
            widths = [top - bottom for bottom, top in pairwise([0.0, *tops])]
            segments = [self._segments[node.index] for node in ladder]
            for segment, width in zip(segments, widths, strict=True):
                data.bound(segment, held * width, width)
            if problem.is_extreme(ladder[-1].step, ladder[-1].pv_state):
                data.charge(-OPEN_PREFERENCE * data.base_cost, segments[-1])
            if held:
                data.bound(self._q[ladder[0].index], 0, 0)
            for i, node in enumerate(ladder[1:], 1):
                started = self._started[node.index]
                if tops[-1] == 0:
                    data.bound(started, 1, 1)
                    continue
                data.require(segments[i] <= widths[i] * started)
                data.require(segments[i - 1] >= widths[i - 1] * started)
                if i > 1 and widths[i - 1] == 0:
                    data.require(started <= self._started[ladder[i - 1].index])

    def outcomes(self, x: Solution, problem: Problem, nodes: Nodes) -> list[Values]:
        outcomes: dict[int, Values] = {}
        for ladder in self._ladders:
            available_kw = [problem.available_kw(self._pv, node.step, node.pv_state) for node in ladder]
            limit_kw = min(max(sum(x[self._segments[n.index]] for n in ladder) * self._base, 0.0), available_kw[-1])
            # The grid can take more sun than was planned for. An island is kept to what was verified.
            step = ladder[0].step
            may_island = problem.steps[step].islanded or problem.prepares_for_outage(step)
            if limit_kw > available_kw[-1] - 1e-9 * self._base and not may_island:
                limit_kw = problem.limit_kw(self._pv, step)
            for node, kw in zip(ladder, available_kw, strict=True):
                outcomes[node.index] = {
                    "kw": min(kw, limit_kw),
                    "kvar": x[self._q[node.index]] * self._base,
                    "limit_kw": limit_kw,
                }
        return [outcomes[node.origin] for node in nodes.flows]
