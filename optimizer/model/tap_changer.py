"""A tap changer: whole positions, limited travel and a cost for each change."""

from config.devices.points import Values
from config.devices.tap_changer import TapChanger
from optimizer.model.block import DeviceBlock, Solved, Terms
from optimizer.model.nodes import Nodes
from optimizer.pins import pinned_tap
from optimizer.problem import Problem
from optimizer.slr.builder import Model, weighted_sum

MEASURED = -1


class TapChangerBlock(DeviceBlock):
    def __init__(self, model: Model, tap: TapChanger, problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, tap)
        self._tap = tap
        self._measured = self.variable("measured")
        leaders = (node.leader for node in nodes.all)
        self._position = self.positions("position", leaders, tap.min_position, tap.max_position)
        model.decide(self._position)
        model.change_ratio(tap.branches(model.network), [tap.step_pct / 100 * position for position in self._position])
        self._moves = list(_move_chances(problem, nodes))
        self._up = self.variables("up", self._moves)
        self._down = self.variables("down", self._moves)
        for (before, after), up, down in zip(self._moves, self._up, self._down, strict=True):
            old = self._measured if before == MEASURED else self._position[before]
            self.require("travel", (before, after), self._position[after] - old == up - down)

    def update(self, problem: Problem, nodes: Nodes) -> None:
        model, tap = self.model, self._tap
        model.fix(self._measured, problem.state.of(tap).position)
        travel = [problem.tap_travel(tap, t) for t in nodes.steps]
        for (_, after), up, down in zip(self._moves, self._up, self._down, strict=True):
            model.bound(up, 0, travel[nodes.all[after].step])
            model.bound(down, 0, travel[nodes.all[after].step])
        for t, position in pinned_tap(problem, tap):
            for node in nodes.by_step[t]:
                model.fix(self._position[node.index], position)

    def costs(self, problem: Problem, nodes: Nodes) -> Terms:
        chances = _move_chances(problem, nodes).values()
        changes = weighted_sum(chances, self._up) + weighted_sum(chances, self._down)
        return {"changes": self._tap.cost_per_change * changes}

    def planned(self, solved: Solved) -> list[Values]:
        return [{"position": round(solved.x[self._position[node.origin]])} for node in solved.nodes.flows]


def _move_chances(problem: Problem, nodes: Nodes) -> dict[tuple[int, int], float]:
    """Of each move from one command to the next, by their leading nodes."""
    chances: dict[tuple[int, int], float] = {}
    for node in nodes.all:
        arrivals = [(other.leader, chance) for other, chance in nodes.arrivals(problem, node)]
        for before, chance in arrivals or [(MEASURED, nodes.probabilities[node.index])]:
            chances[before, node.leader] = chances.get((before, node.leader), 0) + chance
    return chances
