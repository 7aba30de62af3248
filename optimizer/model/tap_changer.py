"""A tap changer: whole positions, limited travel and a cost for each change."""

from config.devices.tap_changer import TapChanger
from optimizer.model.nodes import Nodes
from optimizer.pins import pinned_tap
from optimizer.problem import Problem
from optimizer.slr.builder import Data, Solution, Structure, Variable

MEASURED = -1


class TapChangerBlock:
    def __init__(self, model: Structure, nodes: Nodes, tap: TapChanger) -> None:
        self._tap, self._measured = tap, model.variable()
        self._position = nodes.one_per_command(lambda: model.position(tap.min_position, tap.max_position))
        model.decide(self._position)
        model.change_ratio(tap.branches(model.network), [tap.step_pct / 100 * d for d in self._position])
        # The travel up and down between two commands, by their leading nodes.
        self._travel: dict[tuple[int, int], tuple[Variable, Variable]] = {}
        for node in nodes.all:
            for before in [nodes.all[index].leader for index in node.earlier] or [MEASURED]:
                if (before, node.leader) not in self._travel:
                    up, down = self._travel[before, node.leader] = model.variable(), model.variable()
                    old = self._measured if before == MEASURED else self._position[before]
                    model.require(self._position[node.index] - old == up - down)

    def update(self, data: Data, problem: Problem, nodes: Nodes) -> None:
        tap, measured = self._tap, problem.state.of(self._tap).position
        data.bound(self._measured, measured, measured)
        travel = [problem.tap_travel(tap, t) for t in range(len(problem.steps))]
        for node in nodes.all:
            arrivals = [(other.leader, chance) for other, chance in nodes.arrivals(problem, node)]
            for before, chance in arrivals or [(MEASURED, nodes.probabilities[node.index])]:
                for direction in self._travel[before, node.leader]:
                    data.charge(chance * tap.cost_per_change, direction)
                    data.bound(direction, 0, travel[node.step])
        for t, position in pinned_tap(problem, tap):
            for node in nodes.by_step[t]:
                data.bound(self._position[node.index], position, position)

    def positions(self, x: Solution, nodes: Nodes) -> list[int]:
        return [round(x[self._position[node.origin]]) for node in nodes.flows]
