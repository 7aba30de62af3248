"""What the change in stored energy is worth, by the value at the end of the horizon."""

from collections.abc import Sequence
from typing import Any

from optimizer.plan import PlannedStep
from optimizer.problem import Problem
from optimizer.verify.battery import BatteryCheck
from optimizer.verify.check import DeviceCheck


def gained_value(problem: Problem, checks: Sequence[DeviceCheck[Any]], steps: Sequence[PlannedStep]) -> float:
    if not (end := problem.end_value):
        return 0.0
    free = [check for check in checks if isinstance(check, BatteryCheck) and check.name not in problem.state.held]
    gained = 0.0
    for outcome in steps[-1].outcomes:
        curve = end.stored[outcome.pv_state]
        left_kwh = sum(check.spare_kwh(outcome.devices[check.name]) for check in free)
        gained += outcome.probability * (curve.worth(left_kwh) - curve.worth(problem.deliverable_kwh))
    return gained
