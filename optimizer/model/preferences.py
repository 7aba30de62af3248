"""Wishes that a plan follows where it can, but that must never leave a site without a plan."""

import math
from collections.abc import Sequence
from statistics import fmean

from optimizer.model.nodes import Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Block, Expression

# In units of a typical step's cost: above any fuel, and below a violation.
STRONG_PREFERENCE = 5.0
# What a unit cannot be told to change outweighs that.
HOLDING_PREFERENCE = 20.0
# Breaks the tie between idling and going round in a circle.
IDLE_PREFERENCE = 1e-4


def typical_step_cost(problem: Problem, base_kva: float) -> float:
    """What the first step would cost at the base power and a typical price."""
    import_prices = [fmean(abs(step.import_price) for step in problem.steps)] if problem.site.grids else []
    fuel_prices = (
        abs(unit.cost_per_hour(unit.max_kw, 0) - unit.cost_per_hour(0, 0)) / unit.max_kw
        for unit in problem.site.generators
    )
    return base_kva * problem.steps[0].hours * (fmean([*import_prices, *fuel_prices] or [0]) or 1.0)


class Target:
    """A wish, in any step, for a power that is given node by node."""

    def __init__(self, block: Block, name: str, nodes: Nodes, power: Sequence[Expression]) -> None:
        self._block, self._name, self._power = block, name, power
        self._misses = block.variables(f"{name}_miss", nodes.steps)
        # By how much it is missed, over all steps.
        self.missed = sum(self._misses)

    def aim(self, nodes: Nodes, t: int, value: float) -> None:
        """For its expected value."""
        mean = sum(nodes.probabilities[node.index] * self._power[node.index] for node in nodes.by_step[t])
        self._wish(t, [mean - value])

    def hold(self, problem: Problem, nodes: Nodes, value: float) -> None:
        """For a unit that takes no commands. In an island its droop still acts, so only the mean can be held."""
        for t, step in enumerate(problem.steps):
            if step.islanded:
                self.aim(nodes, t, value)
            else:
                self._wish(t, [self._power[node.index] - value for node in nodes.by_step[t]])

    def _wish(self, t: int, errors: list[Expression]) -> None:
        self._block.model.bound(self._misses[t], 0, math.inf)
        for i, error in enumerate(errors):
            self._block.require(f"{self._name}_above", (t, i), error <= self._misses[t])
            self._block.require(f"{self._name}_below", (t, i), -error <= self._misses[t])
