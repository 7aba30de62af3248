"""What the planner answers. Field names are those of the plan's JSON."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from config.devices.device import Device
from config.devices.points import Values
from config.site.site import Site
from optimizer.problem import Precaution, Problem
from optimizer.state import Pinned

# Exports beyond the limit that differ by less than these together are the same.
SAME_EXPORT_SHARE = 0.01
SAME_EXPORT_KWH = 0.01
# A voltage 0.01 pu beyond its limit is as harmful as an overload of a tenth of the site's size.
OVERLOAD_PER_VOLTAGE = 10.0
# Harms that differ by less than this share are the same.
SAME_HARM_SHARE = 0.02
# Only rounding: no critical load is too small to count.
SAME_SHED_KWH = 1e-6


@dataclass(frozen=True)
class Outcome:
    """The plant during one step in one PV state. Voltages are in the order of the network's buses."""

    pv_state: int
    probability: float
    frequency_hz: float
    # By name, the figures of each device that has something to plan.
    devices: Mapping[str, Values]
    vm_pu: tuple[float, ...]
    va_deg: tuple[float, ...]
    # What one more kWh of load at each bus would cost, with commitment and taps unchanged.
    price_per_kwh: tuple[float, ...]

    def figures(self, key: str) -> dict[str, float]:
        """One figure, such as "soc", of each device that has it."""
        return {name: planned[key] for name, planned in self.devices.items() if key in planned}

    def injected_kw(self, device: Device) -> float:
        """Into the network. Zero for a device with no power of its own."""
        kw = self.devices.get(device.name, {}).get("kw", 0.0)
        return -kw if device.consumes else kw

    def imported_kw(self, grids: Iterable[Device]) -> float:
        """Each connection has its own meter, so an export at one is not set against an import at another."""
        return sum(max(self.injected_kw(grid), 0) for grid in grids)

    def powers_kw(self, site: Site) -> dict[str, float]:
        """Into the network, of each device that has a power, the grid connections included."""
        powered = self.figures("kw")
        return {device.name: self.injected_kw(device) for device in site.devices if device.name in powered}


@dataclass(frozen=True)
class PlannedStep:
    time: datetime
    minutes: int
    islanded: bool
    outcomes: tuple[Outcome, ...]
    # On a site that is ready to island: for each outcome, the steady state if the grid were lost.
    if_islanded: tuple[Outcome, ...] = ()


@dataclass(frozen=True)
class Violation:
    limit: str
    where: str
    step: int
    time: datetime
    pv_state: int
    amount: float
    unit: str

    def __str__(self) -> str:
        when = f"step {self.step} ({self.time:%Y-%m-%d %H:%M %Z}), PV state {self.pv_state}"
        return f"{self.limit} at {self.where} fails by {self.amount:.4g} {self.unit} in {when}"


@dataclass(frozen=True)
class Verdict:
    """What the verifier found."""

    residual_pu: float
    violations: tuple[Violation, ...]
    expected_cost: float
    expected_tap_changes: float
    # The value of the energy that the batteries gain over the horizon.
    stored_value: float = 0.0
    # For each flexible load that does not get all that it needs.
    missed_kwh: Mapping[str, float] = field(default_factory=dict)
    # The limits that are passed where the problem lets them give.
    strains: tuple[Violation, ...] = ()

    @property
    def net_cost(self) -> float:
        return self.expected_cost - self.stored_value

    @property
    def worst_step(self) -> int:
        """That of the largest violation; with none, the first."""
        return max(self.violations, key=lambda violation: violation.amount).step if self.violations else 0

    @property
    def holds(self) -> bool:
        return not self.violations and math.isfinite(self.residual_pu)


@dataclass(frozen=True)
class Progress:
    """After one LP."""

    iteration: int
    # With the solver's own preferences, and less the value of stored energy.
    objective: float
    # The largest violation of the exact power flow or of a limit, per unit of the site's size.
    residual_pu: float


@dataclass(frozen=True)
class Plan:
    """With any status but "feasible", `steps` is the least-violating plan found, and is never dispatched."""

    # "infeasible": the search ended without a plan. "deadline": it was stopped before it had one.
    status: Literal["feasible", "infeasible", "deadline"]
    stopped_at_deadline: bool
    steps: tuple[PlannedStep, ...]
    verdict: Verdict
    iterations: int
    solve_seconds: float = 0.0
    # Precautions with which there was no plan. It is verified without them.
    given_up: tuple[Precaution, ...] = ()
    # With "pins" among them, those that conflict. The others hold.
    set_aside: tuple[Pinned, ...] = ()
    readiness_cost: float | None = None
    # The search that found it.
    progress: tuple[Progress, ...] = ()

    def eased(self, asked: Problem) -> Problem:
        """The problem that it answers: the one asked, without what it has given up."""
        return asked.without(*self.given_up).unpinned(self.set_aside)

    @property
    def ready_to_island(self) -> bool:
        return any(step.if_islanded for step in self.steps)

    @property
    def first_strains_text(self) -> str:
        """The limits that it passes in the first step that passes any."""
        strains = self.verdict.strains
        return ", ".join(dict.fromkeys(f"{s.limit} at {s.where}" for s in strains if s.step == strains[0].step))

    @property
    def set_aside_text(self) -> str:
        return ", ".join(f"{device} {point}" for device, point in self.set_aside)


def falls_short(problem: Problem, plan: Plan, t: int = 0) -> bool:
    """Whether there is no plan, or one that sheds critical load in that step whatever the sun does."""
    if plan.status != "feasible":
        return True
    critical = (load for load in problem.site.loads if load.critical and problem.fixed_breaker(load, t) is None)
    return not all(any(o.devices[load.name]["served"] for o in plan.steps[t].outcomes) for load in critical)


def sheds_more(problem: Problem, plan: Plan, other: Plan) -> bool:
    """Whether it is expected to shed more critical load than the other, in the first step or over the horizon."""
    critical = [load for load in problem.site.loads if load.critical]

    def shed_kwh(steps: tuple[PlannedStep, ...]) -> float:
        kwh = 0.0
        for t, step in enumerate(steps):
            for outcome in step.outcomes:
                shed = (load for load in critical if not outcome.devices[load.name]["served"])
                kwh += outcome.probability * problem.steps[t].hours * sum(problem.demand_kw(load, t) for load in shed)
        return kwh

    return any(shed_kwh(plan.steps[:count]) > shed_kwh(other.steps[:count]) + SAME_SHED_KWH for count in (1, None))


def exports_more(problem: Problem, plan: Plan, other: Plan) -> bool:
    """Whether it is expected to export clearly more beyond the limit than the other, the sun's extremes aside.

    If the other cannot keep the limit either, only the first step counts: a later one is planned again in its turn.
    """
    count = 1 if "export_limit" in other.given_up else len(other.steps)

    def beyond_kwh(steps: tuple[PlannedStep, ...]) -> float:
        kwh = 0.0
        for t, step in enumerate(steps[:count]):
            ranges = problem.grid_ranges_kw(t)
            for outcome in step.outcomes:
                if not problem.is_extreme(t, outcome.pv_state):
                    beyond_kw = sum(max(least - outcome.devices[name]["kw"], 0) for name, (least, _) in ranges.items())
                    kwh += outcome.probability * problem.steps[t].hours * beyond_kw
        return kwh

    return beyond_kwh(plan.steps) > (1 + SAME_EXPORT_SHARE) * beyond_kwh(other.steps) + SAME_EXPORT_KWH


def harms_more(problem: Problem, plan: Plan, other: Plan) -> bool:
    """Whether it is expected to pass the limits by clearly more than the other, in the first step."""

    def harm(verdict: Verdict) -> float:
        overloads = (
            (s.pv_state, s.amount * (OVERLOAD_PER_VOLTAGE if s.unit == "pu" else 1 / problem.size_kva))
            for s in verdict.strains
            if s.step == 0
        )
        return sum(problem.probabilities[0][pv_state] * overload for pv_state, overload in overloads)

    return harm(plan.verdict) > (1 + SAME_HARM_SHARE) * harm(other.verdict)
