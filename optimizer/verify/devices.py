"""The limits and control laws of each device within one outcome."""

from optimizer.plan import Outcome
from optimizer.verify.findings import Findings


def check_devices(findings: Findings, outcome: Outcome) -> float:
    """Returns the outcome's running cost per hour."""
    _check_pv(findings, outcome)
    for tap in findings.problem.site.tap_changers:
        position = outcome.taps[tap.name]
        findings.within("position", tap.name, position, tap.min_position, tap.max_position, "positions")
        findings.exceeds("whole positions", tap.name, position % 1, "positions")
    return _check_grid(findings, outcome) + _check_generators(findings, outcome)


def check_same_command(findings: Findings, outcome: Outcome, other: Outcome) -> None:
    """In a firm step the devices get one command, whatever the weather turns out to be."""
    law = "one command in a firm step"
    for name, position in outcome.taps.items():
        findings.equal(law, name, position, other.taps[name], "positions")
    for name, unit in outcome.generators.items():
        twin = other.generators[name]
        findings.equal(law, name, unit.ref_kw, twin.ref_kw, "kW")
        findings.equal(law, name, unit.ref_kvar, twin.ref_kvar, "kvar")
        findings.equal(law, name, unit.ref_hz, twin.ref_hz, "Hz")
        findings.equal(law, name, unit.ref_pu, twin.ref_pu, "pu")
    for name, pv in outcome.pv.items():
        findings.equal(law, name, pv.limit_kw, other.pv[name].limit_kw, "kW")
        findings.equal(law, name, pv.kvar, other.pv[name].kvar, "kvar")


def _check_grid(findings: Findings, outcome: Outcome) -> float:
    problem, exchange = findings.problem, outcome.grid
    grid, band, step = problem.site.grid, problem.site.frequency, problem.steps[findings.step]
    live = not step.islanded
    findings.exceeds("maximum import", grid.name, exchange.kw - live * grid.max_import_kw, "kW")
    findings.exceeds("maximum export", grid.name, -exchange.kw - live * grid.max_export_kw, "kW")
    findings.exceeds("maximum reactive power", grid.name, abs(exchange.kvar) - live * grid.max_kvar, "kvar")
    if live:
        vm_pu = outcome.vm_pu[problem.network.bus_index[grid.bus]]
        findings.equal("grid frequency", grid.name, outcome.frequency_hz, band.nominal_hz, "Hz")
        findings.equal("grid voltage", grid.name, vm_pu, grid.voltage_pu, "pu")
    else:
        running = sum(unit.on for unit in outcome.generators.values())
        findings.within("frequency", "island", outcome.frequency_hz, band.min_hz, band.max_hz, "Hz")
        findings.exceeds("a unit to form the island", "island", 1 - running, "units")
    return exchange.kw * (step.import_price if exchange.kw > 0 else step.export_price)


def _check_generators(findings: Findings, outcome: Outcome) -> float:
    problem, cost = findings.problem, 0.0
    for unit in problem.site.generators:
        name, output = unit.name, outcome.generators[unit.name]
        on = output.on
        findings.within("output", name, output.kw, on * unit.min_kw, on * unit.max_kw, "kW")
        findings.within("reactive power", name, output.kvar, on * unit.min_kvar, on * unit.max_kvar, "kvar")
        if on:
            hz = output.ref_hz - unit.hz_per_kw(problem.site.frequency.nominal_hz) * (output.kw - output.ref_kw)
            vm_pu = output.ref_pu - unit.pu_per_kvar * (output.kvar - output.ref_kvar)
            findings.equal("frequency droop", name, outcome.frequency_hz, hz, "Hz")
            findings.equal("voltage droop", name, outcome.vm_pu[problem.network.bus_index[unit.bus]], vm_pu, "pu")
            cost += unit.no_load_cost_per_hour + unit.cost_per_kwh * output.kw
            cost += unit.cost_per_kvarh * abs(output.kvar)
    return cost


def _check_pv(findings: Findings, outcome: Outcome) -> None:
    for pv in findings.problem.site.pvs:
        output = outcome.pv[pv.name]
        available_kw = findings.problem.available_kw(pv, findings.step, outcome.pv_state)
        findings.equal("PV output", pv.name, output.kw, min(available_kw, output.limit_kw), "kW")
        if pv.name in findings.problem.state.held:
            findings.exceeds("an inverter that takes no commands", pv.name, available_kw - output.kw, "kW")
        findings.within("output limit", pv.name, output.limit_kw, 0, pv.rated_kw, "kW")
        findings.within("reactive power", pv.name, output.kvar, -pv.max_kvar, pv.max_kvar, "kvar")
