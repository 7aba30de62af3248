"""Checks a whole plan, and works out its expected cost."""

from collections import Counter
from collections.abc import Sequence

from optimizer.plan import Outcome, PlannedStep, Verdict
from optimizer.problem import Problem
from optimizer.verify.demand import check_demand, check_loads
from optimizer.verify.devices import check_devices, check_same_command
from optimizer.verify.findings import Findings
from optimizer.verify.network import check_network
from optimizer.verify.pins import check_pins
from optimizer.verify.readiness import check_readiness
from optimizer.verify.storage import check_charge


def verify(problem: Problem, steps: Sequence[PlannedStep]) -> Verdict:
    findings = Findings(problem)
    _check_coverage(findings, steps)
    if findings.violations:
        return Verdict(findings.residual_pu, tuple(findings.violations), 0.0, 0.0)

    cost = tap_changes = 0.0
    measured = {device.name: vars(problem.state.of(device)) for device in problem.site.devices}
    earlier = [(1.0, Outcome(problem.state.pv_state, 1.0, 0.0, measured, (), (), ()))]
    for t, step in enumerate(steps):
        first, chances = step.outcomes[0], problem.probabilities[t]
        for outcome in step.outcomes:
            findings.step, findings.pv_state = t, outcome.pv_state
            findings.equal("probability", "plan", outcome.probability, chances[outcome.pv_state], "")
            per_hour = check_devices(findings, outcome) + check_loads(findings, outcome)
            cost += chances[outcome.pv_state] * problem.steps[t].hours * per_hour
            for name, on in outcome.figures("on").items():
                findings.equal("one commitment a step", name, on, first.devices[name]["on"], "")
            if problem.is_firm(t):
                check_same_command(findings, outcome, first)
            for chance, before in earlier:
                if move := problem.moves[t][before.pv_state][outcome.pv_state]:
                    tap_cost, changes = _check_tap_travel(findings, before, outcome)
                    cost += chance * move * (tap_cost + _check_ramps(findings, before, outcome))
                    tap_changes += chance * move * changes
        earlier = [(chances[outcome.pv_state], outcome) for outcome in step.outcomes]
    _check_run_times(findings, steps)
    check_pins(findings, steps)
    check_network(findings, [(t, outcome) for t, step in enumerate(steps) for outcome in step.outcomes])
    demand_cost, missed_kwh = check_demand(findings, steps)
    charges = {battery.name: check_charge(findings, steps, battery) for battery in problem.site.batteries}
    check_readiness(findings, steps, charges)
    stored_value = 0.0
    for battery in problem.site.batteries:
        at_the_end = sum(chance * charges[battery.name][-1][n][1] for n, chance in problem.probabilities[-1].items())
        gained_kwh = (at_the_end - problem.state.of(battery).soc) * battery.capacity_kwh
        stored_value += gained_kwh * problem.end_value_per_kwh(battery)
    violations = sorted(findings.violations, key=lambda v: (v.step, v.pv_state))
    return Verdict(findings.residual_pu, tuple(violations), cost + demand_cost, tap_changes, stored_value, missed_kwh)


def _check_coverage(findings: Findings, steps: Sequence[PlannedStep]) -> None:
    problem = findings.problem
    findings.equal("every step planned", "plan", len(steps), len(problem.steps), "steps")
    for t, (planned, asked) in enumerate(zip(steps, problem.steps, strict=False)):
        findings.step = t
        states = sorted(outcome.pv_state for outcome in planned.outcomes)
        findings.exceeds("every PV state planned", "plan", states != sorted(problem.probabilities[t]), "")
        prepared = sorted(outcome.pv_state for outcome in planned.if_islanded)
        findings.exceeds(
            "every loss of the grid planned", "plan", prepared != states * problem.prepares_for_outage(t), ""
        )
        other_step = (planned.time, planned.minutes, planned.islanded) != (asked.time, asked.minutes, asked.islanded)
        findings.exceeds("the time and mode asked for", "plan", other_step, "")


def _check_run_times(findings: Findings, steps: Sequence[PlannedStep]) -> None:
    problem = findings.problem
    for unit in problem.site.generators:
        measured = problem.state.of(unit)
        was_on, changed_at, ordered_at = measured.on, -measured.minutes_in_state, -measured.minutes_starting
        starts = Counter({0: min(measured.starts_in_last_day, unit.max_starts_per_day or 0)})
        for t, (step, now) in enumerate(zip(steps, problem.offsets_minutes, strict=True)):
            findings.step, findings.pv_state = t, step.outcomes[0].pv_state
            if step.outcomes[0].devices[unit.name]["on"] == was_on:
                continue
            findings.exceeds("a unit that takes no commands", unit.name, unit.name in problem.state.held, "")
            if was_on:
                findings.exceeds("minimum up time", unit.name, unit.min_up_minutes - (now - changed_at), "min")
                ordered_at = now
            else:
                findings.exceeds("minimum down time", unit.name, unit.min_down_minutes - (now - changed_at), "min")
                # A unit counts for a step if it is on line by the middle of it.
                late = ordered_at + unit.start_delay_seconds / 60 - (now + problem.site.horizon.step_minutes / 2)
                findings.exceeds("start delay", unit.name, late, "min")
                starts[now // 1440] += 1
                if unit.max_starts_per_day is not None:
                    findings.exceeds("starts a day", unit.name, starts[now // 1440] - unit.max_starts_per_day, "")
            was_on, changed_at = not was_on, now


def _check_ramps(findings: Findings, before: Outcome, outcome: Outcome) -> float:
    """Returns the cost of the starts."""
    cost = 0.0
    for unit in findings.problem.site.generators:
        old, new = before.devices[unit.name], outcome.devices[unit.name]
        allowed_kw = unit.ramp_kw_per_minute * findings.problem.steps[findings.step].minutes
        if old["on"] != new["on"]:
            allowed_kw = max(allowed_kw, unit.min_kw)
        # A unit measured outside its range may always come back into it.
        allowed_kw = max(allowed_kw, old["on"] * unit.min_kw - old["kw"], old["kw"] - old["on"] * unit.max_kw)
        findings.exceeds("ramp", unit.name, abs(new["kw"] - old["kw"]) - allowed_kw, "kW")
        cost += unit.start_cost * (new["on"] and not old["on"])
    return cost


def _check_tap_travel(findings: Findings, before: Outcome, outcome: Outcome) -> tuple[float, float]:
    """Returns the cost and the number of the changes."""
    cost = changes = 0.0
    for tap in findings.problem.site.tap_changers:
        travel = abs(outcome.devices[tap.name]["position"] - before.devices[tap.name]["position"])
        findings.exceeds("tap travel", tap.name, travel - findings.problem.tap_travel(tap, findings.step), "positions")
        cost += tap.cost_per_change * travel
        changes += travel
    return cost, changes
