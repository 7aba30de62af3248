"""No load is served while a more important one is shed."""

from collections.abc import Sequence
from typing import Any

from optimizer.plan import Outcome
from optimizer.verify.check import DeviceCheck
from optimizer.verify.findings import Findings


def check_shedding_order(findings: Findings, checks: Sequence[DeviceCheck[Any]], outcome: Outcome) -> None:
    priorities = {check.name: priority for check in checks if (priority := check.shedding_priority(findings.step))}
    served = [priority for name, priority in priorities.items() if outcome.devices[name]["served"]]
    for name, priority in priorities.items():
        if not outcome.devices[name]["served"]:
            findings.exceeds("shedding by priority", name, max(served, default=0) - priority, "")
