"""Batteries that may not export, or may not charge from the grid."""

from config.site.site import Site
from optimizer.plan import Outcome
from optimizer.verify.findings import Findings


def check_battery_permits(findings: Findings, outcome: Outcome) -> None:
    for site in findings.problem.site_parts:
        _check_part(findings, site, outcome)


def _check_part(findings: Findings, site: Site, outcome: Outcome) -> None:
    no_export = [battery for battery in site.batteries if not battery.may_export]
    no_import = [battery for battery in site.batteries if not battery.may_charge_from_grid]
    made_kw = sum(outcome.injected_kw(device) for device in site.producers)
    if no_export:
        exported_kw = sum(max(-outcome.injected_kw(grid), 0) for grid in site.grids)
        free_kw = sum(max(outcome.injected_kw(battery), 0) for battery in site.batteries if battery.may_export)
        findings.exceeds("no export from a battery", no_export[0].name, exported_kw - made_kw - free_kw, "kW")
    if no_import:
        taken_kw = sum(max(-outcome.injected_kw(battery), 0) for battery in no_import)
        findings.exceeds("no charging from the grid", no_import[0].name, taken_kw - made_kw, "kW")
