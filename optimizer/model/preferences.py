"""Wishes that a plan follows where it can, but that must never leave a site without a plan."""

import math
from collections.abc import Sequence

from optimizer.model.nodes import Nodes
from optimizer.slr.builder import Data, Expression, Structure

# In units of a typical step's cost: above any fuel, and below a violation.
STRONG_PREFERENCE = 5.0


class Target:
    """A wish, in any step, for the expected value of a power that is given node by node."""

    def __init__(self, model: Structure, nodes: Nodes, power: Sequence[Expression]) -> None:
        self._power, self._misses = power, [model.variable() for _ in nodes.by_step]

    def aim(self, data: Data, nodes: Nodes, step: int, value: float, strength: float = 1.0) -> None:
        mean = sum(nodes.probabilities[node.index] * self._power[node.index] for node in nodes.by_step[step])
        data.bound(self._misses[step], 0, math.inf)
        data.require(mean - value <= self._misses[step])
        data.require(value - mean <= self._misses[step])
        data.charge(strength * STRONG_PREFERENCE * data.base_cost, self._misses[step])
