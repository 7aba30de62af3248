"""The nodes of a problem: each step in each PV state that can occur."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from optimizer.problem import Problem
from optimizer.slr.builder import Expression, weighted_sum


@dataclass(frozen=True)
class Node:
    """All that a model's structure may depend on. Problems with equal nodes share one compiled model."""

    index: int
    step: int
    pv_state: int
    # Its place among the states of its step, from the dullest.
    rank: int
    minutes: int
    # The first of the nodes that get the same command as this one.
    leader: int
    # The nodes that can precede this one. Empty in the first step.
    earlier: tuple[int, ...]
    # One command serves several states and there is no grid, so droop shares what the weather brings.
    droops: bool
    export_pays_more: bool
    # Its own index; or, for the moment after losing the grid, that of the node in which it is lost.
    origin: int

    @property
    def is_outage(self) -> bool:
        return self.index != self.origin


class Nodes:
    def __init__(self, problem: Problem) -> None:
        self.steps = range(len(problem.steps))
        self.all: list[Node] = []
        self.by_step: list[list[Node]] = []
        self.probabilities: list[float] = []
        for t, (step, chances) in enumerate(zip(problem.steps, problem.probabilities, strict=True)):
            first, before, firm = len(self.all), self.by_step[-1] if t else [], problem.is_firm(t)
            droops, pays_more = firm and step.islanded and len(chances) > 1, step.export_price > step.import_price
            ranked = sorted(chances, key=problem.levels_by_step[t].__getitem__)
            for index, state in enumerate(chances, first):
                earlier = tuple(node.index for node in before if problem.moves[t][node.pv_state][state])
                leader = first if firm else index
                self.all.append(
                    Node(index, t, state, ranked.index(state), step.minutes, leader, earlier, droops, pays_more, index)
                )
            self.by_step.append(self.all[first:])
            self.probabilities += chances.values()
        ready = [node for node in self.all if problem.prepares_for_outage(node.step)]
        self.outages = [replace(node, index=i, droops=True) for i, node in enumerate(ready, len(self.all))]
        # Every node that has a power flow.
        self.flows = self.all + self.outages
        commands: dict[int, list[Node]] = {}
        for node in self.all:
            commands.setdefault(node.leader, []).append(node)
        self.by_command = list(commands.values())
        self.expected_hours = [p * node.minutes / 60 for p, node in zip(self.probabilities, self.all, strict=True)]

    def outages_of(self, group: list[Node]) -> list[Node]:
        return [node for node in self.outages if node.leader == group[0].leader]

    def arrivals(self, problem: Problem, node: Node) -> list[tuple[Node, float]]:
        """The nodes that can precede this one, each with the chance of being there and then coming here."""
        earlier, moves = (self.all[index] for index in node.earlier), problem.moves[node.step]
        return [(other, self.probabilities[other.index] * moves[other.pv_state][node.pv_state]) for other in earlier]

    def expected(self, series: Sequence[Expression]) -> Expression:
        """The sum over the steps of the expectation of what is given node by node."""
        return weighted_sum(self.probabilities, series)

    def energy(self, power: Sequence[Expression], prices: Sequence[float] = ()) -> Expression:
        """The expected energy of a power that is given node by node; or its cost, at prices given step by step."""
        if not prices:
            return weighted_sum(self.expected_hours, power)
        return weighted_sum((self.expected_hours[node.index] * prices[node.step] for node in self.all), power)

    def mean(self, group: list[Node], values: Sequence[float]) -> float:
        """The expectation over a group of nodes of values that are given for all nodes."""
        if len(group) == 1:
            return values[group[0].index]
        chances = self.probabilities
        return sum(chances[n.index] * values[n.index] for n in group) / sum(chances[n.index] for n in group)
