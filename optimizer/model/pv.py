"""A PV inverter: it gives the lower of its limit and what the weather offers."""

from functools import partial
from itertools import pairwise

from config.devices.curtailable import Curtailable
from config.devices.points import Values
from optimizer.model.block import DeviceBlock, Share, Solved, Terms
from optimizer.model.nodes import Node, Nodes
from optimizer.model.ties import ReactivePower
from optimizer.problem import Problem
from optimizer.slr.builder import Expression, Model

# In units of a typical step's cost. The sun passes the highest state far more often than it reaches its extreme, so
# a limit is kept as high as it can be.
OPEN_PREFERENCE = 0.02


class PvBlock(DeviceBlock):
    """A limit that serves several states is a ladder of segments, each from one state's power to the next one's.

    Each segment fills before the next starts, and a state gives the sum of the segments up to its own.
    """

    def __init__(self, model: Model, pv: Curtailable, problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, pv)
        self._pv = pv
        self._ladders = [sorted(group, key=partial(self._rung, problem)) for group in nodes.by_command]
        self._segment = self.variables("segment", range(len(nodes.all)))
        upper_rungs = [node.index for ladder in self._ladders for node in ladder[1:]]
        self._started = dict(zip(upper_rungs, self.binaries("started", upper_rungs), strict=True))
        no_decision = self.variable("no_decision")
        model.decide([self._started.get(node.index, no_decision) for node in nodes.all])
        self._p: list[Expression] = list(self._segment)
        for ladder in self._ladders:
            for below, node in pairwise(ladder):
                self._p[node.index] = self._p[below.index] + self._segment[node.index]
        self.given = self._p
        most_q = pv.max_kvar / self.base
        self._q = ReactivePower(self, (node.leader for node in nodes.all), most_q)
        model.inject(pv.bus, self._p, self._q.net if most_q else ())

    def update(self, problem: Problem, nodes: Nodes) -> None:
        held = self.name in problem.state.held
        for ladder in self._ladders:
            tops = [problem.available_kw(self._pv, node.step, node.pv_state) / self.base for node in ladder]
            widths = [top - bottom for bottom, top in pairwise([0.0, *tops])]
            closed = problem.must_close(self._pv, ladder[0].step)
            for node, width in zip(ladder, widths, strict=True):
                self.model.bound(self._segment[node.index], held * width, 0 if closed else width)
            if held:
                self.model.fix(self._q.given[ladder[0].index], 0)
                self.model.fix(self._q.taken[ladder[0].index], 0)
            self._fill_in_order(ladder, widths)

    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        tops = (ladder[-1] for ladder in self._ladders)
        extremes = [self._segment[top.index] for top in tops if problem.is_extreme(top.step, top.pv_state)]
        return {"open_limit": -OPEN_PREFERENCE * sum(extremes), "kvar": self._q.preference(nodes)}

    def shares(self) -> dict[str, Share]:
        most_p, most_q = self._pv.rated_kw / self.base, self._pv.max_kvar / self.base
        return {"p": Share(self.name, self._p, most_p), "q": Share(self.name, self._q.net, most_q)}

    def planned(self, solved: Solved) -> list[Values]:
        problem, x = solved.problem, solved.x
        q = self._q.solved(x)
        planned: dict[int, Values] = {}
        for ladder in self._ladders:
            available_kw = [problem.available_kw(self._pv, node.step, node.pv_state) for node in ladder]
            filled_kw = sum(x[self._segment[node.index]] for node in ladder) * self.base
            limit_kw = min(max(filled_kw, 0.0), available_kw[-1])
            # The grid can take more sun than was planned for. An island is kept to what was verified.
            t = ladder[0].step
            may_island = problem.steps[t].islanded or problem.prepares_for_outage(t)
            if limit_kw > available_kw[-1] - 1e-9 * self.base and not may_island:
                limit_kw = problem.limit_kw(self._pv, t)
            for node, kw in zip(ladder, available_kw, strict=True):
                kvar = q[node.index] * self.base
                planned[node.index] = {"kw": min(kw, limit_kw), "kvar": kvar, "limit_kw": limit_kw}
        return [planned[node.origin] for node in solved.nodes.flows]

    def _rung(self, problem: Problem, node: Node) -> int:
        """Sorts the states of a step by what they offer."""
        return node.rank

    def _fill_in_order(self, ladder: list[Node], widths: list[float]) -> None:
        for i in range(1, len(ladder)):
            n, below = ladder[i].index, ladder[i - 1].index
            if not any(widths):
                self.model.fix(self._started[n], 1)
                continue
            self.require("empty_until_started", n, self._segment[n] <= widths[i] * self._started[n])
            self.require("full_below", n, self._segment[below] >= widths[i - 1] * self._started[n])
            if i > 1 and widths[i - 1] == 0:
                self.require("started_below", n, self._started[n] <= self._started[below])
