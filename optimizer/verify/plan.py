"""Checks a whole plan, and works out its expected cost."""

from collections.abc import Sequence
from typing import Any

from optimizer.plan import PlannedStep, Verdict
from optimizer.problem import Problem
from optimizer.verify.backup import check_backup
from optimizer.verify.check import DeviceCheck
from optimizer.verify.demand_charge import demand_charge
from optimizer.verify.findings import Findings
from optimizer.verify.network import check_network
from optimizer.verify.outcome import check_outcome, check_same_command, device_checks
from optimizer.verify.readiness import check_readiness
from optimizer.verify.stored_energy import gained_value


def verify(problem: Problem, steps: Sequence[PlannedStep]) -> Verdict:
    findings = Findings(problem)
    _check_coverage(findings, steps)
    if findings.violations:
        return Verdict(findings.residual_pu, tuple(findings.violations), 0.0, 0.0)

    checks = device_checks(problem, steps)
    outcomes = [(t, outcome) for t, step in enumerate(steps) for outcome in step.outcomes]
    for t, outcome in outcomes:
        here = findings.at(t, outcome.pv_state)
        here.equal("probability", "plan", outcome.probability, problem.probabilities[t][outcome.pv_state], "")
        check_outcome(here, checks, outcome, problem.reserve_kw(t))
        check_backup(here, checks, outcome)
        if problem.is_firm(t):
            check_same_command(here, checks, outcome, steps[t].outcomes[0])
    for check in checks:
        check.check_horizon(findings)
    check_network(findings, checks, outcomes)
    check_readiness(findings, checks, steps)

    totals = {check.name: check.totals() for check in checks}
    cost = _running_cost(problem, checks, steps) + sum(total.cost for total in totals.values())
    return Verdict(
        residual_pu=findings.residual_pu,
        violations=tuple(sorted(findings.violations, key=lambda v: (v.step, v.pv_state))),
        expected_cost=cost + demand_charge(problem, steps),
        expected_tap_changes=sum(total.tap_changes for total in totals.values()),
        stored_value=sum(total.stored_value for total in totals.values()) + gained_value(problem, checks, steps),
        missed_kwh={name: total.missed_kwh for name, total in totals.items() if total.missed_kwh},
        strains=tuple(sorted(findings.strains, key=lambda v: (v.step, v.pv_state))),
    )


def _running_cost(problem: Problem, checks: Sequence[DeviceCheck[Any]], steps: Sequence[PlannedStep]) -> float:
    cost = 0.0
    for t, step in enumerate(steps):
        for outcome in step.outcomes:
            per_hour = sum(check.cost_per_hour(t, outcome.devices[check.name]) for check in checks)
            cost += problem.probabilities[t][outcome.pv_state] * problem.steps[t].hours * per_hour
    return cost


def _check_coverage(findings: Findings, steps: Sequence[PlannedStep]) -> None:
    problem = findings.problem
    findings.equal("every step planned", "plan", len(steps), len(problem.steps), "steps")
    for t, (planned, asked) in enumerate(zip(steps, problem.steps, strict=False)):
        here = findings.at(t, 0)
        states = sorted(outcome.pv_state for outcome in planned.outcomes)
        here.exceeds("every PV state planned", "plan", states != sorted(problem.probabilities[t]), "")
        prepared = sorted(outcome.pv_state for outcome in planned.if_islanded)
        here.exceeds("every loss of the grid planned", "plan", prepared != states * problem.prepares_for_outage(t), "")
        other_step = (planned.time, planned.minutes, planned.islanded) != (asked.time, asked.minutes, asked.islanded)
        here.exceeds("the time and mode asked for", "plan", other_step, "")
