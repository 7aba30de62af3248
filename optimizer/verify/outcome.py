"""The checks of one step in one PV state: each device's own, and the rules across devices."""

from collections.abc import Sequence
from typing import Any

from optimizer.kinds import classes_by_kind
from optimizer.plan import Outcome, PlannedStep
from optimizer.problem import Problem
from optimizer.verify.battery_permits import check_battery_permits
from optimizer.verify.check import DeviceCheck
from optimizer.verify.droop import check_droop
from optimizer.verify.findings import Findings
from optimizer.verify.island import check_island
from optimizer.verify.shedding import check_shedding_order

CHECKS = classes_by_kind("optimizer.verify", "Check")


def device_checks(problem: Problem, steps: Sequence[PlannedStep]) -> list[DeviceCheck[Any]]:
    return [CHECKS[device.kind](device, problem, steps) for device in problem.site.devices if device.plan_key]


def check_outcome(findings: Findings, checks: Sequence[DeviceCheck[Any]], outcome: Outcome, reserve_kw: float) -> None:
    for check in checks:
        check.check_outcome(findings, outcome.devices[check.name], outcome)
    formers = [c.device.droop for c in checks if c.device.droop and outcome.devices[c.name].get("on", True)]
    for unit in formers:
        check_droop(findings, unit, outcome)
    if findings.problem.steps[findings.step].islanded:
        spare_kwh = {check.name: check.spare_kwh(outcome.devices[check.name]) for check in checks}
        check_island(findings, formers, outcome, reserve_kw, spare_kwh)
    else:
        check_battery_permits(findings, outcome)
    check_shedding_order(findings, checks, outcome)


def check_same_command(
    findings: Findings, checks: Sequence[DeviceCheck[Any]], outcome: Outcome, other: Outcome
) -> None:
    """In a firm step the devices get one command, whatever the weather turns out to be."""
    for check in checks:
        ours, theirs = outcome.devices[check.name], other.devices[check.name]
        for key, unit in check.command(findings.step).items():
            findings.equal("one command in a firm step", check.name, ours[key], theirs[key], unit)
