"""Why there is no plan, in a few sentences. One cause breaks a limit at many buses, steps and PV states."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from optimizer.plan import Outcome, Plan, PlannedStep, Violation
from optimizer.problem import Problem
from optimizer.slr.powerflow import BEYOND_LIMITS_PU, VOLTAGE_RANGE_PU
from optimizer.verify.check import NEAR
from optimizer.verify.findings import TOLERANCE
from optimizer.verify.outcome import device_checks
from optimizer.verify.readiness import OUTAGE

# Each with its sentence. What is missing at one bus could as well be missing at another, so they are summed.
BALANCES = {
    "power shortfall": "The load and the losses exceed what can be supplied by {amount}",
    "power surplus": "The least that must be generated exceeds what can be used or exported by {amount}",
    "reactive power balance": "The kvar limits of {sources} leave {amount} unbalanced",
}
# In their place, where one connection is at its limit and those joined to it have room for all that is left.
SHARING = "The network's impedances decide how the connections share the power, which leaves {amount} {fate}"
FATES = {"power shortfall": "unsupplied", "power surplus": "that cannot be exported"}


def causes(problem: Problem, plan: Plan) -> list[str]:
    """One for each kind of limit that fails. A lack or a surplus of power comes first, as it strains the rest."""
    by_limit: dict[str, list[Violation]] = {}
    collapses = _collapses(problem, plan)
    for violation in summed(plan.verdict.violations):
        # Without a power flow, the other figures of that moment mean nothing.
        shown = collapses.get(_moment(violation), violation)
        by_limit.setdefault(shown.limit, []).append(shown)
    ranked = sorted(by_limit.values(), key=lambda violations: not violations[0].limit.startswith("power "))
    return [_sentence(problem, plan, violations) for violations in ranked]


def summed(violations: Iterable[Violation]) -> list[Violation]:
    """A balance that fails at several buses at once becomes one violation, of their total."""
    groups: dict[object, list[Violation]] = {}
    for violation in violations:
        key = (violation.limit, _moment(violation)) if _is_balance(violation) else violation
        groups.setdefault(key, []).append(violation)
    return [
        replace(first, where=f"{1 + len(rest)} buses", amount=first.amount + sum(other.amount for other in rest))
        if rest and _is_balance(first)
        else first
        for first, *rest in groups.values()
    ]


def _sentence(problem: Problem, plan: Plan, violations: Sequence[Violation]) -> str:
    worst, zone = max(violations, key=lambda violation: violation.amount), problem.site.zone
    limit, amount = worst.limit.removesuffix(OUTAGE), f"{worst.amount:.4g} {worst.unit}".strip()
    rooms_kw = _unused_rooms_kw(problem, plan.steps, worst) if limit in FATES else {}
    if rooms_kw and sum(rooms_kw.values()) >= worst.amount:
        what = SHARING.format(amount=amount, fate=FATES[limit])
    elif limit in BALANCES:
        sources = "the grid and the units" if _closed_grids(problem, worst) else "the units"
        what = BALANCES[limit].format(amount=amount, sources=sources)
    elif limit == "collapse":
        what = f"The network cannot carry the load: the voltage collapses around {worst.where}"
    else:
        others = len({violation.where for violation in violations}) - 1
        what = f"The limit '{limit}' fails by {amount} at {worst.where}"
        what += f", and by less in {others} more place{'s' * (others > 1)}," * bool(others)
    sentence = f"{what} at {worst.time.astimezone(zone):%H:%M}{OUTAGE * worst.limit.endswith(OUTAGE)}."
    if (steps := len({violation.step for violation in violations})) > 1:
        sentence += f" It fails in {steps} steps, from {violations[0].time.astimezone(zone):%H:%M}."
    if limit in BALANCES and (spent := _at_their_limits(problem, plan.steps, worst)):
        sentence += f" At their limits: {spent}."
    if rooms_kw:
        sentence += f" With room left: {', '.join(f'{name} ({kw:.4g} kW)' for name, kw in rooms_kw.items())}."
    return sentence


def _at_their_limits(problem: Problem, steps: Sequence[PlannedStep], violation: Violation) -> str:
    outcome, spent = _outcome(steps, violation), []
    reactive = violation.limit.startswith("reactive")
    opened = {grid.name for grid in problem.site.grids} - _closed_grids(problem, violation)
    for check in device_checks(problem, steps):
        planned = outcome.devices[check.name]
        if reactive and check.name in opened:
            continue
        binding = check.at_kvar_limits(planned) if reactive else check.at_limits(violation.step, planned, outcome)
        limits = [limit for limit, binds in binding.items() if binds]
        if limits := limits if planned.get("on", True) else ["off"]:
            spent.append(f"{check.name} ({', '.join(limits)})")
    return ", ".join(spent)


def _unused_rooms_kw(problem: Problem, steps: Sequence[PlannedStep], violation: Violation) -> dict[str, float]:
    """What each connection could still carry, where the network joins it to one that is at its limit."""
    planned, closed = _outcome(steps, violation).devices, _closed_grids(problem, violation)
    ranges_kw = problem.grid_ranges_kw(violation.step)
    unused: dict[str, float] = {}
    for part in problem.site_parts:
        rooms_kw = {}
        for grid in (grid for grid in part.grids if grid.name in closed):
            (least_kw, most_kw), kw = ranges_kw[grid.name], planned[grid.name]["kw"]
            room_kw = most_kw - kw if violation.limit == "power shortfall" else kw - least_kw
            rooms_kw[grid.name] = room_kw if room_kw > NEAR * grid.max_import_kw else 0.0
        if not all(rooms_kw.values()):
            unused |= {name: kw for name, kw in rooms_kw.items() if kw}
    return unused


def _closed_grids(problem: Problem, violation: Violation) -> set[str]:
    return set() if violation.limit.endswith(OUTAGE) else {grid.name for grid in problem.closed_grids(violation.step)}


def _collapses(problem: Problem, plan: Plan) -> dict[tuple[int, int, bool], Violation]:
    """The moments at which the balances fail with a voltage as low as the search lets it go."""
    found = {}
    for violation in filter(_is_balance, summed(plan.verdict.violations)):
        voltages = list(zip(_outcome(plan.steps, violation).vm_pu, problem.limits.buses, strict=True))
        floor = (max(VOLTAGE_RANGE_PU[0], bus.min_pu - BEYOND_LIMITS_PU) for _, bus in voltages)
        if any(vm_pu <= least_pu + TOLERANCE for (vm_pu, _), least_pu in zip(voltages, floor, strict=True)):
            _, bus = min(voltages, key=lambda voltage: voltage[0])
            limit = "collapse" + OUTAGE * violation.limit.endswith(OUTAGE)
            found[_moment(violation)] = replace(violation, limit=limit, where=f"bus {bus.number}")
    return found


def _outcome(steps: Sequence[PlannedStep], violation: Violation) -> Outcome:
    step = steps[violation.step]
    outcomes = step.if_islanded if violation.limit.endswith(OUTAGE) else step.outcomes
    return next(outcome for outcome in outcomes if outcome.pv_state == violation.pv_state)


def _is_balance(violation: Violation) -> bool:
    return violation.limit.removesuffix(OUTAGE) in BALANCES


def _moment(violation: Violation) -> tuple[int, int, bool]:
    return violation.step, violation.pv_state, violation.limit.endswith(OUTAGE)
