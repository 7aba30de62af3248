"""Every bus's voltage and every branch's loading, from a power flow on what is measured."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from adapters.field.snapshot import MeterValues, Snapshot, TapValues
from adapters.files.site_file import SiteFiles
from adapters.physics import FlowCase, Physics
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


def estimate(files: SiteFiles, snapshot: Snapshot, losses_kw: float) -> Flows:
    """A meter's own voltage is shown where there is one. Nothing else is, unless all but the meters answer."""
    site, network, grid = files.site, files.network, snapshot.grid
    meters = {m.bus: snapshot.good(MeterValues)[m.name] for m in site.meters if snapshot.readings[m.name].values}
    measured = {bus: BusState(bus, values.vm_pu, True) for bus, values in meters.items()}
    measured |= {site.grid.bus: BusState(site.grid.bus, grid.vm_pu, True)} if grid else {}
    blind = any(not snapshot.readings[d.name].values for d in site.devices if d not in site.meters)
    if blind or not (grid and grid.hz) or len(network.buses) > MOST_BUSES:
        return Flows(list(measured.values()), [])
    kva = np.zeros(len(network.buses), complex)
    own_loads = [load for load in site.loads if not load.share_of_bus]
    for device in (*site.generators, *site.pvs, *site.batteries, *own_loads, *site.flexible_loads, *site.meters):
        points = vars(values) if (values := snapshot.readings[device.name].values) else {}
        kva[network.bus_index[device.bus]] += complex(
            points.get("kw", -points.get("load_kw", 0)), points.get("kvar", -points.get("load_kvar", 0))
        )
    # What no meter covers is shared as the nominal loads are.
    unmetered = np.array([complex(bus.load_kw, bus.load_kvar) * (bus.number not in meters) for bus in network.buses])
    if unmetered.real.sum() > 0:
        kva -= unmetered * max(kva.real.sum() + grid.kw - losses_kw, 0) / unmetered.real.sum()
    taps = {name: tap.position for name, tap in snapshot.good(TapValues).items()}
    situation = FlowCase(tuple(kva.tolist()), tuple(tap_ratios(site, network, [taps])[0]), (), grid.vm_pu)
    if (state := Physics(network, site.grid.bus, site.frequency.nominal_hz).solve(situation)) is None:
        return Flows(list(measured.values()), [])
    flows = flows_at(files, state.voltages_pu, taps)
    return Flows([measured.get(bus.number, bus) for bus in flows.buses], flows.branches)
