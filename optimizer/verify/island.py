"""What an island needs of its units together: one to form it, its frequency, and spinning reserve."""

from collections.abc import Sequence

from config.devices.droop_unit import DroopUnit
from optimizer.plan import Outcome
from optimizer.verify.findings import Findings


def check_island(findings: Findings, formers: Sequence[DroopUnit], outcome: Outcome, reserve_kw: float) -> None:
    band = findings.problem.site.frequency
    findings.exceeds("a network in one piece", "island", len(findings.problem.network.parts) - 1, "part")
    if reserve_kw:
        room_kw = sum(unit.max_kw - outcome.devices[unit.name]["kw"] for unit in formers)
        findings.exceeds("reserve", "island", reserve_kw - room_kw, "kW")
    findings.within("frequency", "island", outcome.frequency_hz, band.min_hz, band.max_hz, "Hz")
    findings.exceeds("a unit to form the island", "island", 1 - len(formers), "unit")
