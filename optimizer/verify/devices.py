"""The limits and control laws of each device within one outcome."""

import math

from config.devices.droop_unit import DroopUnit
from optimizer.plan import Outcome
from optimizer.verify.findings import Findings


def check_devices(findings: Findings, outcome: Outcome, with_reserve: bool = True) -> float:
    """Returns the outcome's running cost per hour."""
    _check_pv(findings, outcome)
    for tap in findings.problem.site.tap_changers:
        position = outcome.devices[tap.name]["position"]
        findings.within("position", tap.name, position, tap.min_position, tap.max_position, "positions")
        findings.exceeds("whole positions", tap.name, position % 1, "positions")
    return (
        _check_grid(findings, outcome, with_reserve)
        + _check_generators(findings, outcome)
        + _check_batteries(findings, outcome)
    )


def check_same_command(findings: Findings, outcome: Outcome, other: Outcome) -> None:
    """In a firm step the devices get one command, whatever the weather turns out to be."""
    law = "one command in a firm step"
    site, connected = findings.problem.site, not findings.problem.steps[findings.step].islanded
    following = [battery.name for battery in site.batteries if battery.balancing and connected]
    units = {
        "position": "positions",
        "ref_kw": "kW",
        "ref_kvar": "kvar",
        "ref_hz": "Hz",
        "ref_pu": "pu",
        "limit_kw": "kW",
    }
    for name, planned in outcome.devices.items():
        for key, unit in (units | {"kvar": "kvar"} if "limit_kw" in planned else units).items():
            if key in planned and not (key == "ref_kw" and name in following):
                findings.equal(law, name, planned[key], other.devices[name][key], unit)


def _check_grid(findings: Findings, outcome: Outcome, with_reserve: bool) -> float:
    problem, exchange = findings.problem, outcome.devices[findings.problem.site.grid.name]
    grid, band, step = problem.site.grid, problem.site.frequency, problem.steps[findings.step]
    live, (least_kw, most_kw) = not step.islanded, problem.exchange_range_kw(findings.step)
    findings.exceeds("maximum import", grid.name, exchange["kw"] - most_kw, "kW")
    findings.exceeds("maximum export", grid.name, least_kw - exchange["kw"], "kW")
    findings.exceeds("maximum reactive power", grid.name, abs(exchange["kvar"]) - live * grid.max_kvar, "kvar")
    if live:
        vm_pu = outcome.vm_pu[problem.network.bus_index[grid.bus]]
        findings.equal("grid frequency", grid.name, outcome.frequency_hz, band.nominal_hz, "Hz")
        findings.equal("grid voltage", grid.name, vm_pu, grid.voltage_pu, "pu")
    else:
        formers = [unit.droop for unit in problem.site.generators if outcome.devices[unit.name]["on"]]
        formers += [battery.droop for battery in problem.site.batteries if battery.droop]
        room_kw = sum(unit.max_kw - outcome.devices[unit.name]["kw"] for unit in formers)
        if with_reserve and problem.reserve_kw(findings.step):
            findings.exceeds("reserve", "island", problem.reserve_kw(findings.step) - room_kw, "kW")
        findings.within("frequency", "island", outcome.frequency_hz, band.min_hz, band.max_hz, "Hz")
        findings.exceeds("a unit to form the island", "island", 1 - len(formers), "unit")
    return exchange["kw"] * (step.import_price if exchange["kw"] > 0 else step.export_price)


def _check_generators(findings: Findings, outcome: Outcome) -> float:
    problem, cost = findings.problem, 0.0
    for unit in problem.site.generators:
        name, output = unit.name, outcome.devices[unit.name]
        on = output["on"]
        findings.within("output", name, output["kw"], on * unit.min_kw, on * unit.max_kw, "kW")
        findings.within("reactive power", name, output["kvar"], on * unit.min_kvar, on * unit.max_kvar, "kvar")
        if on:
            _check_droop(findings, outcome, unit.droop)
            cost += unit.cost_per_hour(output["kw"], output["kvar"])
    return cost


def _check_batteries(findings: Findings, outcome: Outcome) -> float:
    cost = 0.0
    for battery in findings.problem.site.batteries:
        name, output = battery.name, outcome.devices[battery.name]
        findings.within("output", name, output["kw"], -battery.max_kw, battery.max_kw, "kW")
        findings.within("reactive power", name, output["kvar"], -battery.max_kvar, battery.max_kvar, "kvar")
        findings.exceeds(
            "rating", name, math.hypot(output["kw"], output["kvar"]) - (battery.max_kva or math.inf), "kVA"
        )
        if battery.droop:
            _check_droop(findings, outcome, battery.droop)
        else:
            commanded = name not in findings.problem.state.held
            findings.equal("setpoint", name, output["kw"], commanded * output["ref_kw"], "kW")
            findings.equal("setpoint", name, output["kvar"], commanded * output["ref_kvar"], "kvar")
        cost += battery.cost_per_kwh * max(output["kw"], 0)
    return cost


def _check_droop(findings: Findings, outcome: Outcome, unit: DroopUnit) -> None:
    problem, output = findings.problem, outcome.devices[unit.name]
    hz = output["ref_hz"] - unit.hz_per_kw(problem.site.frequency.nominal_hz) * (output["kw"] - output["ref_kw"])
    vm_pu = output["ref_pu"] - unit.pu_per_kvar * (output["kvar"] - output["ref_kvar"])
    findings.equal("frequency droop", unit.name, outcome.frequency_hz, hz, "Hz")
    findings.equal("voltage droop", unit.name, outcome.vm_pu[problem.network.bus_index[unit.bus]], vm_pu, "pu")


def _check_pv(findings: Findings, outcome: Outcome) -> None:
    for pv in findings.problem.site.pvs:
        output = outcome.devices[pv.name]
        available_kw = findings.problem.available_kw(pv, findings.step, outcome.pv_state)
        findings.equal("PV output", pv.name, output["kw"], min(available_kw, output["limit_kw"]), "kW")
        if pv.name in findings.problem.state.held:
            findings.exceeds("an inverter that takes no commands", pv.name, available_kw - output["kw"], "kW")
        findings.within(
            "output limit", pv.name, output["limit_kw"], 0, findings.problem.limit_kw(pv, findings.step), "kW"
        )
        findings.within("reactive power", pv.name, output["kvar"], -pv.max_kvar, pv.max_kvar, "kvar")
