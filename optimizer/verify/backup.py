"""The reserve for wind and hydro: what may be missing of their output is kept free in the grid and the formers."""

from collections.abc import Sequence
from typing import Any

from optimizer.plan import Outcome
from optimizer.verify.check import DeviceCheck
from optimizer.verify.findings import Findings
from optimizer.verify.island import room_kw


def check_backup(findings: Findings, checks: Sequence[DeviceCheck[Any]], outcome: Outcome) -> None:
    """Each part of the network needs its own."""
    problem, t, planned = findings.problem, findings.step, outcome.devices
    if not problem.backs_up_renewables(t):
        return
    spare_kwh = {check.name: check.spare_kwh(planned[check.name]) for check in checks}
    ranges_kw = problem.grid_ranges_kw(t)
    for part in problem.site_parts:
        at_risk_kw = sum(max(planned[unit.name]["kw"] - problem.firm_kw(unit, t), 0) for unit in part.renewables)
        formers = [device.droop for device in part.devices if device.droop and planned[device.name].get("on", True)]
        spare_kw = room_kw(findings, formers, outcome, spare_kwh) - problem.reserve_kw(t) * problem.steps[t].islanded
        closed = (grid.name for grid in part.grids if grid.name in ranges_kw)
        spare_kw += sum(max(ranges_kw[name][1] - planned[name]["kw"], 0) for name in closed)
        where = ", ".join(unit.name for unit in part.renewables)
        findings.exceeds("reserve for wind and hydro", where, at_risk_kw - max(spare_kw, 0), "kW")
