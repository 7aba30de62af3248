"""Collects what a check of a plan finds."""

import math
from dataclasses import dataclass, field

from optimizer.plan import Violation
from optimizer.problem import Problem

# Per unit on the network's base; Hz for frequency.
TOLERANCE = 1e-6
POWER_UNITS = ("kW", "kvar", "kVA", "kWh")


@dataclass(frozen=True)
class Findings:
    """Notes them for one step and PV state. Those made from it add to the same lists."""

    problem: Problem
    step: int = 0
    pv_state: int = 0
    # Added to the name of each limit.
    suffix: str = ""
    residuals_pu: list[float] = field(default_factory=list)
    violations: list[Violation] = field(default_factory=list)
    strains: list[Violation] = field(default_factory=list)

    @property
    def residual_pu(self) -> float:
        return max(self.residuals_pu, default=0.0)

    def at(self, step: int, pv_state: int) -> "Findings":
        return Findings(self.problem, step, pv_state, self.suffix, self.residuals_pu, self.violations, self.strains)

    def yielding(self) -> "Findings":
        """For a limit of the network or the exchange. Where the problem lets it give, passing it is only a strain."""
        if not self.problem.limits_give(self.step):
            return self
        return Findings(self.problem, self.step, self.pv_state, self.suffix, violations=self.strains)

    def exceeds(self, limit: str, where: str, amount: float, unit: str) -> None:
        """Note that `limit` is passed by `amount`, which is negative or zero where it holds."""
        if amount <= 0:
            return
        amount = math.inf if math.isnan(amount) else amount
        per_unit = amount / self.problem.network.base_kva if unit in POWER_UNITS else amount
        self.residuals_pu.append(per_unit)
        if per_unit > TOLERANCE:
            time = self.problem.steps[self.step].time
            self.violations.append(Violation(limit + self.suffix, where, self.step, time, self.pv_state, amount, unit))

    def within(self, what: str, where: str, value: float, low: float, high: float, unit: str) -> None:
        if not low <= value <= high:
            self.exceeds(f"minimum {what}", where, low - value, unit)
            self.exceeds(f"maximum {what}", where, value - high, unit)

    def equal(self, law: str, where: str, value: float, expected: float, unit: str) -> None:
        self.exceeds(law, where, abs(value - expected), unit)
