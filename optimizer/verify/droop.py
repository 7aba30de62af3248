"""The droop laws of a forming unit that is on line."""

from config.devices.droop_unit import DroopUnit
from optimizer.plan import Outcome
from optimizer.verify.findings import Findings

REFERENCES = {"ref_kw": "kW", "ref_kvar": "kvar", "ref_hz": "Hz", "ref_pu": "pu"}


def check_droop(findings: Findings, unit: DroopUnit, outcome: Outcome) -> None:
    problem, planned = findings.problem, outcome.devices[unit.name]
    hz = planned["ref_hz"] - unit.hz_per_kw(problem.site.frequency.nominal_hz) * (planned["kw"] - planned["ref_kw"])
    vm_pu = planned["ref_pu"] - unit.pu_per_kvar * (planned["kvar"] - planned["ref_kvar"])
    findings.equal("frequency droop", unit.name, outcome.frequency_hz, hz, "Hz")
    findings.equal("voltage droop", unit.name, outcome.vm_pu[problem.network.bus_index[unit.bus]], vm_pu, "pu")
