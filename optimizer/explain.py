"""Reads from a plan which limits bind, and the likeliest reason why each unit does what it does."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np

from config.devices.battery import Battery
from config.devices.generator import Generator
from optimizer.plan import Outcome, Plan, PlannedStep
from optimizer.problem import Problem
from optimizer.verify.branches import branch_loadings

# A value within this share of its limit is at it.
NEAR = 2e-3
NEAR_PU = 2e-4
# A battery that gives or takes less than this share of its rating idles.
IDLE = 0.02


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
    times: dict[tuple[str, str], list[datetime]] = {}
    for t, step in enumerate(plan.steps):
        for limit in _binding_in(problem, t, step):
            times.setdefault(limit, []).append(step.time)
    return [Binding(*limit, steps[0], len(steps)) for limit, steps in times.items()]


def reasons(problem: Problem, plan: Plan) -> list[Reason]:
    site, found, count = problem.site, [], range(len(plan.steps))
    texts = {unit.name: [_why_generator(problem, plan, unit, t) for t in count] for unit in site.generators}
    texts |= {battery.name: [_why_battery(problem, plan, battery, t) for t in count] for battery in site.batteries}
    for name, by_step in texts.items():
        for text, run in groupby(count, by_step.__getitem__):
            first, *_, last = 2 * [plan.steps[t] for t in run]
            found.append(Reason(name, first.time, last.time + timedelta(minutes=last.minutes), text))
    return found


def _binding_in(problem: Problem, t: int, step: PlannedStep) -> dict[tuple[str, str], None]:
    return dict.fromkeys(
        limit
        for outcome in step.outcomes
        for limit, binds in (*_network_limits(problem, t, outcome), *_device_limits(problem, t, outcome))
        if binds
    )


def _network_limits(problem: Problem, t: int, outcome: Outcome) -> Iterator[tuple[tuple[str, str], bool]]:
    site, islanded, band = problem.site, problem.steps[t].islanded, problem.site.frequency
    for bus, vm_pu in zip(problem.limits.buses, outcome.vm_pu, strict=True):
        if min(vm_pu - bus.min_pu, bus.max_pu - vm_pu) < NEAR_PU and (islanded or bus.number != site.grid.bus):
            yield (f"{'lowest' if vm_pu - bus.min_pu < NEAR_PU else 'highest'} voltage", f"bus {bus.number}"), True
    voltages = np.array(outcome.vm_pu) * np.exp(1j * np.radians(outcome.va_deg))
    for branch in np.flatnonzero(
        branch_loadings(site, problem.network, voltages, outcome.figures("position"))[1] > 1 - NEAR
    ):
        ends = problem.network.branches[branch]
        yield ("rating", f"branch {ends.from_bus}-{ends.to_bus}"), True
    yield (
        ("frequency band", "island"),
        min(outcome.frequency_hz - band.min_hz, band.max_hz - outcome.frequency_hz) < NEAR,
    )
    (least_kw, most_kw), near_kw = problem.exchange_range_kw(t), NEAR * site.grid.max_import_kw
    yield ("import limit", site.grid.name), not islanded and outcome.injected_kw(site.grid) > most_kw - near_kw
    yield ("export limit", site.grid.name), not islanded and outcome.injected_kw(site.grid) < least_kw + near_kw
    paid_kw = next(kw for kw, steps in problem.billing_periods if t in steps)
    yield (
        ("billing peak", site.grid.name),
        bool(site.tariff.demand_charge_per_kw) and outcome.injected_kw(site.grid) > paid_kw - near_kw,
    )


def _device_limits(problem: Problem, t: int, outcome: Outcome) -> Iterator[tuple[tuple[str, str], bool]]:
    site = problem.site
    for unit in site.generators:
        output = outcome.devices[unit.name]
        yield ("rating", unit.name), output["kw"] > (1 - NEAR) * unit.max_kw
        yield ("minimum output", unit.name), bool(output["on"]) and output["kw"] < unit.min_kw + NEAR * unit.max_kw
    for battery in site.batteries:
        stored = outcome.devices[battery.name]
        yield ("rating", battery.name), abs(stored["kw"]) > (1 - NEAR) * battery.max_kw
        yield ("full", battery.name), stored["soc"] > battery.max_soc - NEAR
        yield ("empty", battery.name), stored["soc"] < battery.min_soc + NEAR
    for pv in site.pvs:
        spilt_kw = problem.available_kw(pv, t, outcome.pv_state) - outcome.devices[pv.name]["kw"]
        yield ("curtailed", pv.name), spilt_kw > NEAR * pv.rated_kw
    for tap in site.tap_changers:
        yield ("end position", tap.name), outcome.devices[tap.name]["position"] in (tap.min_position, tap.max_position)
    yield from ((("shed", name), not served) for name, served in outcome.figures("served").items())


def _why_generator(problem: Problem, plan: Plan, unit: Generator, t: int) -> str:
    step, planned, name = problem.steps[t], plan.steps[t], unit.name
    pinned = any(problem.pin(name, point, t) is not None for point in ("run", "ref_kw"))
    if not planned.outcomes[0].devices[name]["on"]:
        why = "unavailable" if name in problem.state.held else "pinned" if pinned else "not needed"
        return f"Off: {why}"
    kw = max(outcome.devices[name]["kw"] for outcome in planned.outcomes)
    limits = {limit for limit, where in _binding_in(problem, t, planned) if where != name}
    causes = {
        "it takes no commands": name in problem.state.held,
        "pinned": pinned,
        "it carries the island": step.islanded,
        "an island is coming": step.handover,
        "it costs less than the grid": unit.cost_per_hour(kw, 0) <= kw * step.import_price,
        "it has not run its minimum time": problem.offsets_minutes[t] < problem.locked_minutes(unit),
        "the grid tie is at its limit": "import limit" in limits,
        "it keeps the billing peak down": "billing peak" in limits,
        "it relieves the network": bool(limits & {"lowest voltage", "rating"}),
        "the site must be ready to island": problem.prepares_for_outage(t),
        "stopping now would cost more, or is not allowed": True,
    }
    return f"Runs: {next(text for text, holds in causes.items() if holds)}"


def _why_battery(problem: Problem, plan: Plan, battery: Battery, t: int) -> str:
    step, outcomes = problem.steps[t], plan.steps[t].outcomes
    kw = sum(outcome.probability * outcome.devices[battery.name]["kw"] for outcome in outcomes)
    pv_kw = sum(outcome.probability * outcome.injected_kw(pv) for outcome in outcomes for pv in problem.site.pvs)
    doing = "Idles" if abs(kw) < IDLE * battery.max_kw else "Discharges" if kw > 0 else "Charges"
    causes = {
        "unavailable": battery.name in problem.state.held,
        "it balances the island": step.islanded,
        "an island is coming": step.handover,
        "pinned": problem.pin(battery.name, "ref_kw", t) is not None,
        "moving energy now would not pay": doing == "Idles",
        "its energy is worth most now": kw > 0,
        "the sun gives more than the load takes": pv_kw > step.total_load_kw,
        "the energy will be worth more later": True,
    }
    return f"{doing}: {next(text for text, holds in causes.items() if holds)}"
