"""Every bus's voltage and every branch's loading, as the console and the reports show them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from adapters.field.view import DEAD_PU, View
from adapters.files.site_file import SiteFiles
from config.devices.breaker import Breaker
from config.network import Network
from optimizer.arrays import Complexes
from optimizer.regulation.estimator import Estimate
from optimizer.verify.branches import branch_loadings


@dataclass(frozen=True)
class BusState:
    number: int
    vm_pu: float
    measured: bool = False


@dataclass(frozen=True)
class BranchState:
    # Into its from end.
    kw: float
    # Of its rating, if it has one.
    loading: float | None


@dataclass(frozen=True)
class Flows:
    """Branches are in the order of the network's, and absent if they cannot be worked out."""

    buses: list[BusState]
    branches: list[BranchState]


def flows_at(files: SiteFiles, network: Network, voltages: Complexes, taps: Mapping[str, float]) -> Flows:
    """`network` has the branches that are closed."""
    kws, loadings = (values.tolist() for values in branch_loadings(files.site, network, voltages, taps))
    states = (BranchState(kw, None if math.isnan(share) else share) for kw, share in zip(kws, loadings, strict=True))
    closed = {branch.ends for branch in network.branches}
    return Flows(
        [BusState(bus.number, vm) for bus, vm in zip(network.buses, np.abs(voltages).tolist(), strict=True)],
        [next(states) if branch.ends in closed else BranchState(0.0, None) for branch in files.whole_network.branches],
    )


def present_flows(files: SiteFiles, view: View, estimates: Mapping[Network, Estimate]) -> Flows:
    """A meter's own voltage is shown where there is one. Nothing else is, unless all but the meters answer.

    `estimates` are by the parts of the network. A dead part has none, and no voltage.
    """
    site, snapshot, arranged = files.site, view.snapshot, files.arranged(view.open_breakers).network
    measured = {bus: state for part in view.parts for bus, state in _measured(part).items()}
    needed = (device for device in site.devices if device.carries_power and device not in site.meters)
    live = [part for part, seen in zip(arranged.parts, view.parts, strict=True) if not seen.dead]
    if not live or not all(part in estimates for part in live) or snapshot.misses_any(needed):
        return Flows(list(measured.values()), [])
    network, voltages = arranged, np.zeros(len(arranged.buses), complex)
    for part in live:
        solution = estimates[part].solution
        network = network.scaled(solution.case.impedance_factor, part)
        voltages[[network.bus_index[bus.number] for bus in part.buses]] = solution.state.voltages
    for breaker in _open_shedding_breakers(view):
        network = network.without([breaker.ends])
        voltages[[network.bus_index[number] for number in network.no_load_angles_deg(breaker.to_bus)]] = 0
    taps = {name: round(tap["position"]) for name, tap in snapshot.good(site.tap_changers).items()}
    flows = flows_at(files, network, voltages, taps)
    return Flows([measured.get(bus.number, bus) for bus in flows.buses], flows.branches)


def _open_shedding_breakers(view: View) -> list[Breaker]:
    """The estimate takes each for its load's own, and so has the buses behind it live."""
    opened = {name for name, relay in view.known(view.site.breakers).items() if not relay["closed"]}
    return [breaker for breaker in view.site.breakers if breaker.name in opened - view.open_breakers]


def _measured(view: View) -> dict[int, BusState]:
    at_buses = {meter.bus: values for meter in view.site.meters if (values := view.snapshot.of(meter))}
    for grid in view.site.grids:
        values = view.snapshot.of(grid) or {}
        # A grid meter on the utility's side of an open breaker does not measure the site.
        if grid in view.closed_grids or view.dead or values.get("vm_pu", 0) > DEAD_PU:
            at_buses[grid.bus] = values
    return {bus: BusState(bus, values["vm_pu"], True) for bus, values in at_buses.items() if "vm_pu" in values}
