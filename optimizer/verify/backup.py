"""The reserve for wind and hydro: what may be missing of their output is kept free in the grid and the formers."""

from optimizer.plan import Outcome
from optimizer.verify.findings import Findings


def check_backup(findings: Findings, outcome: Outcome) -> None:
    problem, t, planned = findings.problem, findings.step, outcome.devices
    site = problem.site
    if not problem.backs_up_renewables(t):
        return
    at_risk_kw = sum(max(planned[unit.name]["kw"] - problem.firm_kw(unit, t), 0) for unit in site.renewables)
    formers = (device.droop for device in site.devices if device.droop and planned[device.name].get("on", True))
    spare_kw = sum(unit.max_kw - planned[unit.name]["kw"] for unit in formers)
    if problem.steps[t].islanded:
        spare_kw -= problem.reserve_kw(t)
    else:
        spare_kw += max(problem.exchange_range_kw(t)[1] - outcome.imported_kw(site.grids), 0)
    findings.exceeds("reserve for wind and hydro", "site", at_risk_kw - max(spare_kw, 0), "kW")
