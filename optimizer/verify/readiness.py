"""That the site could lose the grid in each connected firm step, on the command that it then has."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from optimizer.plan import PlannedStep
from optimizer.verify.check import DeviceCheck
from optimizer.verify.findings import Findings
from optimizer.verify.network import check_network
from optimizer.verify.outcome import check_outcome, check_same_command, device_checks

# Ends the name of a limit that fails only then.
OUTAGE = ", on losing the grid"


def check_readiness(findings: Findings, checks: Sequence[DeviceCheck[Any]], steps: Sequence[PlannedStep]) -> None:
    outages = [(t, outcome) for t, step in enumerate(steps) for outcome in step.if_islanded]
    if not outages:
        return
    problem = findings.problem
    island = replace(problem, steps=tuple(replace(step, islanded=True) for step in problem.steps))
    island_checks = device_checks(island, steps)
    on_losing = replace(findings, problem=island, suffix=OUTAGE)
    for t, outcome in outages:
        here = on_losing.at(t, outcome.pv_state)
        (before,) = (other for other in steps[t].outcomes if other.pv_state == outcome.pv_state)
        check_outcome(here, island_checks, outcome, reserve_kw=0.0)
        check_same_command(here, island_checks, outcome, before)
        for check in island_checks:
            check.check_outage(here, outcome.devices[check.name], before.devices[check.name])
        hours, needed_kwh = problem.outage_need(t)
        kwh = sum(check.outage_kwh(t, before, hours) for check in checks)
        here.exceeds("energy for the critical load", "island", needed_kwh - kwh, "kWh")
    check_network(on_losing, island_checks, outages)
