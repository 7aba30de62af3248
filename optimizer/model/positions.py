"""A whole-number position for each command, and the moves from one to the next."""

from collections.abc import Sequence

from optimizer.model.nodes import Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Block, Expression, weighted_sum

MEASURED = -1


class Positions:
    def __init__(self, block: Block, problem: Problem, nodes: Nodes, low: int, high: int) -> None:
        self._model = block.model
        self._measured = block.variable("measured")
        self.by_node = block.positions("position", (node.leader for node in nodes.all), low, high)
        block.model.decide(self.by_node)
        self._moves = list(_move_chances(problem, nodes))
        self._up = block.variables("up", self._moves)
        self._down = block.variables("down", self._moves)
        for (before, after), up, down in zip(self._moves, self._up, self._down, strict=True):
            old = self._measured if before == MEASURED else self.by_node[before]
            block.require("travel", (before, after), self.by_node[after] - old == up - down)

    def start_from(self, measured: int, nodes: Nodes, travel: Sequence[int]) -> None:
        """`travel` has the longest move into each step."""
        self._model.fix(self._measured, measured)
        for (_, after), up, down in zip(self._moves, self._up, self._down, strict=True):
            self._model.bound(up, 0, travel[nodes.all[after].step])
            self._model.bound(down, 0, travel[nodes.all[after].step])

    def fix(self, nodes: Nodes, t: int, position: int) -> None:
        for node in nodes.by_step[t]:
            self._model.fix(self.by_node[node.index], position)

    def expected_moves(self, problem: Problem, nodes: Nodes) -> Expression:
        chances = _move_chances(problem, nodes).values()
        return weighted_sum(chances, self._up) + weighted_sum(chances, self._down)


def _move_chances(problem: Problem, nodes: Nodes) -> dict[tuple[int, int], float]:
    """Of each move from one command to the next, by their leading nodes."""
    chances: dict[tuple[int, int], float] = {}
    for node in nodes.all:
        arrivals = [(other.leader, chance) for other, chance in nodes.arrivals(problem, node)]
        for before, chance in arrivals or [(MEASURED, nodes.probabilities[node.index])]:
            chances[before, node.leader] = chances.get((before, node.leader), 0) + chance
    return chances
