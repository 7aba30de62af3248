"""The AC power balance of every bus, and the limits of buses and branches."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from config.devices.device import BusDevice
from config.network import Network
from optimizer.plan import Outcome
from optimizer.verify.branches import Complex, branch_flows_kva, tap_ratios
from optimizer.verify.check import DeviceCheck
from optimizer.verify.findings import TOLERANCE, Findings

# The balances never do.
MAY_GIVE = ("minimum voltage", "maximum voltage", "rating")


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


def check_network(findings: Findings, checks: Sequence[DeviceCheck[Any]], outcomes: list[tuple[int, Outcome]]) -> None:
    """Check every outcome, given with the number of its step."""
    network = findings.problem.limits
    voltage = np.array([o.vm_pu for _, o in outcomes]) * np.exp(1j * np.radians([o.va_deg for _, o in outcomes]))
    ratio = tap_ratios(findings.problem.site, network, [outcome.figures("position") for _, outcome in outcomes])
    injected = _injections(findings, checks, outcomes)
    for limit, places, amounts, unit in network_excesses(network, voltage, ratio, injected):
        if not places:
            continue
        worth_noting = ~(amounts <= TOLERANCE * (1 if unit == "pu" else network.base_kva))
        worth_noting.flat[np.argmax(amounts)] = True
        for row, column in np.argwhere(worth_noting):
            t, outcome = outcomes[row]
            here = findings.at(t, outcome.pv_state)
            (here.yielding() if limit in MAY_GIVE else here).exceeds(
                limit, places[column], float(amounts[row, column]), unit
            )


def _injections(findings: Findings, checks: Sequence[DeviceCheck[Any]], outcomes: list[tuple[int, Outcome]]) -> Complex:
    problem, network = findings.problem, findings.problem.network
    shares = [problem.load_share(t, outcome.pv_state) for t, outcome in outcomes]
    injected: Complex = -np.outer(shares, [complex(bus.load_kw, bus.load_kvar) for bus in network.buses])
    for check in checks:
        if isinstance(check.device, BusDevice):
            kva = [check.injected_kva(t, outcome.devices[check.name]) for t, outcome in outcomes]
            injected[:, network.bus_index[check.device.bus]] += kva
    return injected
