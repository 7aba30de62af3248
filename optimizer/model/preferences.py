"""Wishes that a plan follows where it can, but that must never leave a site without a plan."""

import math
from collections.abc import Sequence

from optimizer.model.nodes import Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Data, Expression, Structure

# In units of a typical step's cost: above any fuel, and below a violation.
STRONG_PREFERENCE = 5.0
# What a unit cannot be told to change outweighs any other wish.
HOLDING_STRENGTH = 4.0
# Breaks the tie between idling and going round in a circle.
IDLE_PREFERENCE = 1e-4


class Target:
    """A wish, in any step, for a power that is given node by node."""

    def __init__(self, model: Structure, nodes: Nodes, power: Sequence[Expression]) -> None:
        self._power, self._misses = power, [model.variable() for _ in nodes.by_step]

    def aim(self, data: Data, nodes: Nodes, step: int, value: float, strength: float = 1.0) -> None:
        """For its expected value."""
        mean = sum(nodes.probabilities[node.index] * self._power[node.index] for node in nodes.by_step[step])
        self._wish(data, step, [mean - value], strength)

    def hold(self, data: Data, problem: Problem, nodes: Nodes, value: float) -> None:
        """For a unit that takes no commands. In an island its droop still acts, so only the mean can be held."""
        for t, step in enumerate(problem.steps):
            if step.islanded:
                self.aim(data, nodes, t, value, HOLDING_STRENGTH)
            else:
                self._wish(data, t, [self._power[node.index] - value for node in nodes.by_step[t]], HOLDING_STRENGTH)

    def _wish(self, data: Data, step: int, errors: list[Expression], strength: float) -> None:
        data.bound(self._misses[step], 0, math.inf)
        for error in errors:
            data.require(error <= self._misses[step])
            data.require(-error <= self._misses[step])
        data.charge(strength * STRONG_PREFERENCE * data.base_cost, self._misses[step])
