"""`microgridd opf`: one-period AC optimal power flow of a MATPOWER case."""

import cmath
import json
import math
import time
from pathlib import Path
from typing import Any

from adapters.files.matpower import read_opf_case
from daemon.cli.commands.tables import console, table

DEADLINE_SECONDS = 240


def solve_case(path: Path, as_json: bool) -> bool:
    """Returns whether the answer is verified."""
    case = read_opf_case(path)
    from optimizer.opf import solve_opf  # after reading, so that bad input is refused without waiting for Pyomo

    result = solve_opf(case, time.perf_counter, DEADLINE_SECONDS)
    verdict = result.verdict
    report: dict[str, Any] = {
        "format": 1,
        "status": result.status,
        "cost_per_hour": verdict and verdict.cost_per_hour,
        "residual_pu": verdict and verdict.residual_pu,
        "solve_seconds": result.solve_seconds,
        "iterations": result.iterations,
        "violations": [vars(violation) for violation in verdict.violations] if verdict else [],
        "generators": [
            {"number": unit.number, "bus": unit.bus, "kw": kva.real, "kvar": kva.imag}
            for unit, kva in zip(case.units, result.outputs_kva, strict=False)
        ],
        "buses": {
            str(bus.number): {"vm_pu": abs(v), "va_deg": math.degrees(cmath.phase(v)), "price_per_kwh": price}
            for bus, v, price in zip(case.network.buses, result.voltages_pu, result.prices_per_kwh, strict=False)
        },
    }
    if as_json:
        print(json.dumps(report))
    elif verdict is None:
        print("No answer: the search was stopped before it had one.")
    else:
        _print(report)
    return result.status == "feasible"


def _print(report: dict[str, Any]) -> None:
    out = console()
    buses, units = table("bus", "voltage pu", "angle deg", "price per kWh"), table("generator", "bus", "kW", "kvar")
    for number, bus in report["buses"].items():
        buses.add_row(number, f"{bus['vm_pu']:.4f}", f"{bus['va_deg']:z.2f}", f"{bus['price_per_kwh']:z.5f}")
    for unit in report["generators"]:
        units.add_row(str(unit["number"]), str(unit["bus"]), f"{unit['kw']:z.1f}", f"{unit['kvar']:z.1f}")
    out.print(buses, units)
    for violation in report["violations"]:
        out.print("{limit} at {where} fails by {amount:.4g} {unit}".format(**violation))
    out.print(
        f"{report['status'].capitalize()}: {report['cost_per_hour']:.2f} per hour, residual "
        f"{report['residual_pu']:.1e} pu, solved in {report['solve_seconds']:.2f} s ({report['iterations']} iterations)"
    )
