"""The droop laws of a forming unit that is on line."""

from config.devices.droop_unit import DroopUnit
from optimizer.plan import Outcome
from optimizer.verify.findings import Findings

REFERENCES = {"ref_kw": "kW", "ref_kvar": "kvar", "ref_hz": "Hz", "ref_pu": "pu"}


def check_droop(findings: Findings, unit: DroopUnit, outcome: Outcome) -> None:
    problem, planned = findings.problem, outcome.devices[unit.name]
    islanded, vm_pu = problem.steps[findings.step].islanded, outcome.vm_pu[problem.network.bus_index[unit.bus]]
    if unit.isochronous and not islanded:
        findings.equal("setpoint", unit.name, planned["kw"], planned["ref_kw"], "kW")
    hz = planned["ref_hz"] - unit.hz_per_kw(problem.site.frequency.nominal_hz) * (planned["kw"] - planned["ref_kw"])
    findings.equal("frequency droop", unit.name, outcome.frequency_hz, hz, "Hz")
    if unit.answers_voltage(islanded):
        on_line_pu = planned["ref_pu"] - unit.pu_per_kvar * (planned["kvar"] - planned["ref_kvar"])
        findings.equal("voltage droop", unit.name, vm_pu, on_line_pu, "pu")
    else:
        findings.equal("setpoint", unit.name, planned["kvar"], planned["ref_kvar"], "kvar")
