"""Loads and the demand charge, over the whole horizon."""

from collections import defaultdict
from collections.abc import Sequence

from optimizer.plan import Outcome, PlannedStep
from optimizer.verify.findings import Findings

WORTH_NAMING_KWH = 0.05


def check_loads(findings: Findings, outcome: Outcome) -> float:
    """Returns the cost per hour of what is shed."""
    problem, t, cost = findings.problem, findings.step, 0.0
    free = [load for load in problem.site.loads if problem.fixed_breaker(load, t) is None]
    least_important_served = max(
        (load.priority or 0 for load in free if outcome.devices[load.name]["served"]), default=0
    )
    for load in problem.site.loads:
        planned, demand_kw = outcome.devices[load.name], problem.demand_kw(load, t)
        findings.equal("load", load.name, planned["kw"], planned["served"] * demand_kw, "kW")
        if (fixed := problem.fixed_breaker(load, t)) is not None:
            findings.equal("a breaker that cannot move", load.name, planned["served"], fixed, "")
        elif not planned["served"]:
            findings.exceeds("shedding by priority", load.name, least_important_served - (load.priority or 0), "")
        cost += (not planned["served"]) * (load.lost_load_cost_per_kwh or 0) * demand_kw
    return cost


def check_demand(findings: Findings, steps: Sequence[PlannedStep]) -> tuple[float, dict[str, float]]:
    """Returns the cost of missed deadlines and of new peaks, and the energy that flexible loads miss."""
    problem = findings.problem
    _check_rests(findings, steps)
    missed_kwh = _check_deadlines(findings, steps)
    cost = sum(load.shortfall_cost_per_kwh * missed_kwh[load.name] for load in problem.site.flexible_loads)
    price = problem.site.tariff.demand_charge_per_kw
    for paid_for_kw, period in problem.billing_periods if price else ():
        imports = [
            (o.devices[problem.site.grid.name]["kw"], problem.peak_share(t, o.pv_state))
            for t in period
            for o in steps[t].outcomes
        ]
        peak_kw = max([paid_for_kw, *(kw for kw, share in imports if share == 1)])
        cost += price * (peak_kw - paid_for_kw + sum(share * max(kw - peak_kw, 0) for kw, share in imports))
    return cost, {name: kwh for name, kwh in missed_kwh.items() if kwh > WORTH_NAMING_KWH}


def _check_rests(findings: Findings, steps: Sequence[PlannedStep]) -> None:
    problem = findings.problem
    for load in problem.site.loads:
        measured = problem.load_state(load)
        served, shed_at = measured.served, -measured.minutes_in_state
        for t, (step, now) in enumerate(zip(steps, problem.offsets_minutes, strict=True)):
            findings.step, findings.pv_state = t, step.outcomes[0].pv_state
            positions = {outcome.devices[load.name]["served"] for outcome in step.outcomes}
            findings.exceeds("one breaker position a step", load.name, len(positions) - 1, "")
            if positions == {True} and not served:
                findings.exceeds("minimum off time", load.name, load.min_off_minutes - (now - shed_at), "min")
            served, shed_at = True in positions, now if served else shed_at


def _check_deadlines(findings: Findings, steps: Sequence[PlannedStep]) -> dict[str, float]:
    problem, missed_kwh = findings.problem, defaultdict[str, float](float)
    for load in problem.site.flexible_loads:
        needs, drawn_kw = problem.needs(load), [step.outcomes[0].devices[load.name]["kw"] for step in steps]
        most_kw = {t: kw for need in needs for t, kw in need.most_kw.items()}
        for t, step in enumerate(steps):
            for outcome in step.outcomes:
                findings.step, findings.pv_state = t, outcome.pv_state
                findings.equal("one power a step", load.name, outcome.devices[load.name]["kw"], drawn_kw[t], "kW")
            findings.within("power", load.name, drawn_kw[t], 0, most_kw.get(t, 0), "kW")
        for need in needs:
            kwh = sum(problem.steps[t].hours * drawn_kw[t] for t in need.most_kw)
            findings.exceeds("maximum energy", load.name, kwh - need.most_kwh, "kWh")
            missed_kwh[load.name] += max(need.least_kwh - kwh, 0)
    return missed_kwh
