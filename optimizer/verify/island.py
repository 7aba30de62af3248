"""What an island needs of its units together: one to form it, its frequency, and spinning reserve."""

from collections.abc import Mapping, Sequence
from itertools import combinations

from config.devices.droop_unit import DroopUnit
from optimizer.plan import Outcome
from optimizer.verify.findings import Findings


def check_island(
    findings: Findings,
    formers: Sequence[DroopUnit],
    outcome: Outcome,
    reserve_kw: float,
    spare_kwh: Mapping[str, float],
) -> None:
    band = findings.problem.site.frequency
    findings.exceeds("a network in one piece", "island", len(findings.problem.network.parts) - 1, "part")
    if reserve_kw:
        findings.exceeds("reserve", "island", reserve_kw - room_kw(findings, formers, outcome, spare_kwh), "kW")
    findings.within("frequency", "island", outcome.frequency_hz, band.min_hz, band.max_hz, "Hz")
    findings.exceeds("a unit to form the island", "island", 1 - len(formers), "unit")
    _check_load_sharing(findings, formers, outcome)


def room_kw(
    findings: Findings, formers: Sequence[DroopUnit], outcome: Outcome, spare_kwh: Mapping[str, float]
) -> float:
    """What these units count for in a reserve."""
    hours, total_kw = findings.problem.site.margins.reserve_minutes / 60, 0.0
    for unit in formers:
        below_rating_kw = unit.max_kw - outcome.devices[unit.name]["kw"]
        total_kw += min(below_rating_kw, spare_kwh[unit.name] / hours) if hours else below_rating_kw
    return total_kw


def _check_load_sharing(findings: Findings, formers: Sequence[DroopUnit], outcome: Outcome) -> None:
    for one, other in combinations(formers, 2):
        ours, theirs = outcome.devices[one.name], outcome.devices[other.name]
        if one.isochronous and other.isochronous:
            findings.equal("load sharing", one.name, ours["kw"], theirs["kw"] * one.max_kw / other.max_kw, "kW")
        if one.holds_voltage and other.holds_voltage and one.bus == other.bus:
            share_kvar = theirs["kvar"] * one.max_kvar / other.max_kvar
            findings.equal("load sharing", one.name, ours["kvar"], share_kvar, "kvar")
