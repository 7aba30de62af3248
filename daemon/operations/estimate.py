"""Every bus's voltage and every branch's loading, from a power flow on what is measured."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from adapters.field.view import DEAD_PU, View
from adapters.files.site_file import SiteFiles
from adapters.physics import FlowCase, Physics
from config.devices.device import BusDevice
from config.devices.points import injected_kva
from optimizer.arrays import Complexes
from optimizer.verify.branches import branch_loadings, tap_ratios

# The power flow is dense, and runs beside the supervision loop.
MOST_BUSES = 300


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


def flows_at(files: SiteFiles, voltages: Complexes, taps: Mapping[str, float]) -> Flows:
    kws, loadings = (values.tolist() for values in branch_loadings(files.site, files.network, voltages, taps))
    return Flows(
        [BusState(bus.number, vm) for bus, vm in zip(files.network.buses, np.abs(voltages).tolist(), strict=True)],
        [BranchState(kw, None if math.isnan(share) else share) for kw, share in zip(kws, loadings, strict=True)],
    )


def estimate(files: SiteFiles, view: View, losses_kw: float) -> Flows:
    """A meter's own voltage is shown where there is one. Nothing else is, unless all but the meters answer."""
    site, network, snapshot = files.site, files.network, view.snapshot
    meters = {meter.bus: values for meter in site.meters if (values := snapshot.of(meter))}
    grid = view.grid or {}
    # A grid meter on the utility's side of an open breaker does not measure the site.
    on_site = not view.islanded or view.dead or grid.get("vm_pu", 0) > DEAD_PU
    at_buses = meters | ({site.grid.bus: grid} if on_site else {})
    measured = {bus: BusState(bus, values["vm_pu"], True) for bus, values in at_buses.items() if "vm_pu" in values}
    blind = snapshot.misses_any(device for device in site.devices if device not in site.meters)
    if blind or view.dead or not on_site or len(network.buses) > MOST_BUSES:
        return Flows(list(measured.values()), [])
    kva = np.zeros(len(network.buses), complex)
    for device in site.devices:
        counted = device in site.meters or not (device.in_bus_load or device is site.grid)
        if isinstance(device, BusDevice) and counted:
            kva[network.bus_index[device.bus]] += injected_kva(snapshot.of(device) or {})
    # What no meter covers is shared as the nominal loads are.
    unmetered = np.array([complex(bus.load_kw, bus.load_kvar) * (bus.number not in meters) for bus in network.buses])
    if unmetered.real.sum() > 0:
        kva -= unmetered * max(kva.real.sum() + grid["kw"] - losses_kw, 0) / unmetered.real.sum()
    taps = {name: round(tap["position"]) for name, tap in snapshot.good(site.tap_changers).items()}
    case = FlowCase(
        tuple(kva.tolist()), tuple(tap_ratios(site, network, [taps])[0]), (), grid.get("vm_pu", site.grid.voltage_pu)
    )
    if (state := Physics(network, site.grid.bus, site.frequency.nominal_hz).solve(case)) is None:
        return Flows(list(measured.values()), [])
    flows = flows_at(files, state.voltages_pu, taps)
    return Flows([measured.get(bus.number, bus) for bus in flows.buses], flows.branches)
