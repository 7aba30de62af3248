"""Reads from a plan which limits bind, and the likeliest reason why each unit does what it does."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np

from optimizer.plan import Outcome, Plan
from optimizer.problem import RARE, Problem
from optimizer.verify.branches import branch_loadings
from optimizer.verify.check import NEAR
from optimizer.verify.outcome import device_checks

NEAR_PU = 2e-4
# Its name, and where it is.
Limit = tuple[str, str]


@dataclass(frozen=True)
class Binding:
    limit: str
    where: str
    first: datetime
    steps: int


@dataclass(frozen=True)
class Reason:
    device: str
    start: datetime
    end: datetime
    text: str


def binding_limits(problem: Problem, plan: Plan) -> list[Binding]:
    """In any PV state, in the order in which they first bind."""
    times: dict[Limit, list[datetime]] = {}
    for step, limits in zip(plan.steps, _binding_by_step(problem, plan), strict=True):
        for limit in limits:
            times.setdefault(limit, []).append(step.time)
    return [Binding(*limit, steps[0], len(steps)) for limit, steps in times.items()]


def is_congested(asked: Problem, plan: Plan) -> bool:
    """Whether a voltage or a rating binds in a likely state of a connected step."""
    problem = plan.eased(asked)
    connected = ((t, step) for t, step in enumerate(plan.steps) if not step.islanded)
    likely = ((t, outcome) for t, step in connected for outcome in step.outcomes if outcome.probability > RARE)
    return any(any(_network_limits(problem, t, outcome)) for t, outcome in likely)


def reasons(problem: Problem, plan: Plan) -> list[Reason]:
    found, binding = [], _binding_by_step(problem, plan)
    for check in device_checks(problem, plan.steps):
        elsewhere = ({limit for limit, where in limits if where != check.name} for limits in binding)
        texts = [check.reason(t, limits) for t, limits in enumerate(elsewhere)]
        for text, run in groupby(range(len(texts)), texts.__getitem__):
            steps = [plan.steps[t] for t in run]
            end = steps[-1].time + timedelta(minutes=steps[-1].minutes)
            if text:
                found.append(Reason(check.name, steps[0].time, end, text))
    return found


def _binding_by_step(problem: Problem, plan: Plan) -> list[list[Limit]]:
    """The network's come first, and then the vital devices'."""
    checks = sorted(device_checks(problem, plan.steps), key=lambda check: not check.device.vital)

    def binding(t: int, outcome: Outcome) -> Iterator[Limit]:
        yield from _network_limits(problem, t, outcome)
        for check in checks:
            limits = check.at_limits(t, outcome.devices[check.name], outcome)
            yield from ((limit, check.name) for limit, binds in limits.items() if binds)

    return [
        list(dict.fromkeys(limit for outcome in step.outcomes for limit in binding(t, outcome)))
        for t, step in enumerate(plan.steps)
    ]


def _network_limits(problem: Problem, t: int, outcome: Outcome) -> Iterator[Limit]:
    site, band = problem.site, problem.site.frequency
    for bus, vm_pu in zip(problem.limits.buses, outcome.vm_pu, strict=True):
        if any(bus.number == grid.bus for grid in problem.closed_grids(t)):
            continue
        if vm_pu - bus.min_pu < NEAR_PU:
            yield "lowest voltage", f"bus {bus.number}"
        elif bus.max_pu - vm_pu < NEAR_PU:
            yield "highest voltage", f"bus {bus.number}"
    voltages = np.array(outcome.vm_pu) * np.exp(1j * np.radians(outcome.va_deg))
    _, loadings = branch_loadings(site, problem.network, voltages, outcome.figures("position"))
    for branch, loading in zip(problem.network.branches, loadings, strict=True):
        if loading > 1 - NEAR:
            yield "rating", f"branch {branch.from_bus}-{branch.to_bus}"
    if min(outcome.frequency_hz - band.min_hz, band.max_hz - outcome.frequency_hz) < NEAR:
        yield "frequency band", "island"
