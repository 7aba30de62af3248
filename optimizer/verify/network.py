"""The AC power balance of every bus, and the limits of buses and branches."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from config.network import Network
from optimizer.plan import Outcome
from optimizer.verify.branches import Complex, branch_flows_kva, tap_ratios
from optimizer.verify.findings import TOLERANCE, Findings


class Excess(NamedTuple):
    limit: str
    places: list[str]
    # By how much each place (a column) passes the limit at each operating point (a row).
    amounts: NDArray[np.float64]
    unit: str


def network_excesses(network: Network, voltage: Complex, ratio: NDArray[np.float64], injected: Complex) -> list[Excess]:
    """`injected` is each bus's generation less its load, in kVA."""
    index, vm, flows = network.bus_index, np.abs(voltage), branch_flows_kva(network, voltage, ratio)
    surplus = injected - np.array([complex(bus.shunt_kw, bus.shunt_kvar) for bus in network.buses]) * vm**2
    ends = [index[b.from_bus] for b in network.branches] + [index[b.to_bus] for b in network.branches]
    np.subtract.at(surplus.T, np.array(ends, dtype=int), np.hstack(flows).T)
    ratings = np.array([branch.rating_kva or np.inf for branch in network.branches])
    buses = [f"bus {bus.number}" for bus in network.buses]
    branches = [f"branch {branch.from_bus}-{branch.to_bus}" for branch in network.branches]
    # The balance holds on the magnitude, but is reported by its larger part: a shortfall says more than a kVA.
    size, active = np.abs(surplus), np.abs(surplus.real) >= np.abs(surplus.imag)
    return [
        Excess("power shortfall", buses, np.where(active & (surplus.real < 0), size, 0), "kW"),
        Excess("power surplus", buses, np.where(active & (surplus.real > 0), size, 0), "kW"),
        Excess("reactive power balance", buses, np.where(active, 0, size), "kvar"),
        Excess("minimum voltage", buses, np.array([bus.min_pu for bus in network.buses]) - vm, "pu"),
        Excess("maximum voltage", buses, vm - np.array([bus.max_pu for bus in network.buses]), "pu"),
        Excess("rating", branches, np.maximum(np.abs(flows[0]), np.abs(flows[1])) - ratings, "kVA"),
    ]


def check_network(findings: Findings, outcomes: list[tuple[int, Outcome]]) -> None:
    """Check every outcome, given with the number of its step."""
    network = findings.problem.limits
    voltage = np.array([o.vm_pu for _, o in outcomes]) * np.exp(1j * np.radians([o.va_deg for _, o in outcomes]))
    ratio = tap_ratios(findings.problem.site, network, [outcome.figures("position") for _, outcome in outcomes])
    injected = _injections(findings, outcomes)
    for limit, places, amounts, unit in network_excesses(network, voltage, ratio, injected):
        if not places:
            continue
        worth_noting = ~(amounts <= TOLERANCE * (1 if unit == "pu" else network.base_kva))
        worth_noting.flat[np.argmax(amounts)] = True
        for row, column in np.argwhere(worth_noting):
            findings.step, findings.pv_state = outcomes[row][0], outcomes[row][1].pv_state
            findings.exceeds(limit, places[column], float(amounts[row, column]), unit)


def _injections(findings: Findings, outcomes: list[tuple[int, Outcome]]) -> Complex:
    problem = findings.problem
    site, network, index = problem.site, problem.network, problem.network.bus_index
    shares = [problem.load_share(step, outcome.pv_state) for step, outcome in outcomes]
    injected: Complex = -np.outer(shares, [complex(bus.load_kw, bus.load_kvar) for bus in network.buses])
    injected[:, index[site.grid.bus]] += [
        complex(o.devices[site.grid.name]["kw"], o.devices[site.grid.name]["kvar"]) for _, o in outcomes
    ]
    for unit in site.generators:
        outputs = (outcome.devices[unit.name] for _, outcome in outcomes)
        injected[:, index[unit.bus]] += [complex(output["kw"], output["kvar"]) for output in outputs]
    for pv in site.pvs:
        injected[:, index[pv.bus]] += [
            complex(o.devices[pv.name]["kw"], o.devices[pv.name]["kvar"]) for _, o in outcomes
        ]
    for battery in site.batteries:
        powers = (outcome.devices[battery.name] for _, outcome in outcomes)
        injected[:, index[battery.bus]] += [complex(power["kw"], power["kvar"]) for power in powers]
    for load in site.loads:
        # A share of a bus's load is in the nominal load already, so only its shedding changes anything.
        kw = [bool(load.share_of_bus) * problem.demand_kw(load, t) - o.devices[load.name]["kw"] for t, o in outcomes]
        injected[:, index[load.bus]] += np.array(kw) * complex(1, load.kvar_per_kw(network))
    for flexible in site.flexible_loads:
        injected[:, index[flexible.bus]] -= [outcome.devices[flexible.name]["kw"] for _, outcome in outcomes]
    return injected
