"""What one poll says about the network, in the form that the estimator takes."""

from collections.abc import Iterator

import numpy as np

from adapters.field.view import DEAD_PU, View
from config.devices.device import BusDevice
from config.devices.grid import Grid
from config.devices.points import Values, injected_kva
from config.network import Network
from optimizer.arrays import Complexes, Reals
from optimizer.regulation.estimator import Doubt, Evidence, Infeed
from optimizer.regulation.prediction import size_kw
from optimizer.verify.branches import tap_ratios

# Standard deviations, as shares of the nominal load that no meter sees: of all of it, of its kvar, and of each bus's.
LOAD_DOUBT, KVAR_DOUBT, BUS_DOUBT = 0.5, 0.1, 0.05
# Of a power that is not read, as a share of its device's rating.
DEVICE_DOUBT = 0.5
# Of load that the network's file does not have, as a share of the site's size.
UNLISTED_DOUBT = 0.02
# Of the voltage at the grid's bus: where the utility holds it but nothing measures it, and in an island.
UTILITY_PU_DOUBT, ISLAND_PU_DOUBT = 0.02, 0.1


def evidence_of(view: View, network: Network, last_vm_pu: Reals) -> Evidence | None:
    """Of one part of the network. None without its connections' readings, or in a blackout."""
    if not view.grids_read or view.dead or not view.site.source_buses:
        return None
    metered_kva, unmetered_kva = _bus_loads(view, network)
    kva = metered_kva + _own_injections(view, network, last_vm_pu)
    grid_kw = view.total(view.closed_grids, "kw")
    if (nominal_kw := -unmetered_kva.real.sum()) > 0:
        kva += unmetered_kva * max(kva.real.sum() + grid_kw, 0) / nominal_kw
    doubts = [*_load_doubts(unmetered_kva), *_device_doubts(view, network)]
    ratios, voltages = ratios_at(view, network, {}), _voltages(view, network)
    return Evidence(kva, doubts, ratios, voltages, _infeeds(view), view.islanded)


def _infeeds(view: View) -> list[Infeed | None]:
    site = view.site
    if view.islanded:
        return [Infeed(0.0, 0.0, site.usual_voltage_pu, ISLAND_PU_DOUBT), *[None] * (len(site.grids) - 1)]
    readings = view.snapshot.good(view.closed_grids)
    return [_infeed(grid, readings[grid.name]) if grid.name in readings else None for grid in site.grids]


def _infeed(grid: Grid, values: Values) -> Infeed:
    if values.get("vm_pu", 0) > DEAD_PU:
        return Infeed(values["kw"], values.get("kvar"), values["vm_pu"], 0.0)
    return Infeed(values["kw"], values.get("kvar"), grid.voltage_pu, UTILITY_PU_DOUBT)


def ratios_at(view: View, network: Network, positions: dict[str, float]) -> Reals:
    """The taps that are not among `positions` stand where they were last seen."""
    site = view.site
    unseen = {tap.name: tap.nearest_position(0) for tap in site.tap_changers}
    seen = {name: tap["position"] for name, tap in view.known(site.tap_changers).items()}
    return np.array(tap_ratios(site, network, [unseen | seen | positions])[0])


def outside_bus_loads(view: View) -> list[BusDevice]:
    """The devices whose power comes on top of the network's own loads, but for the grids."""
    site = view.site
    return [d for d in site.devices if isinstance(d, BusDevice) and not d.in_bus_load and d not in site.grids]


def _own_injections(view: View, network: Network, vm_pu: Reals) -> Complexes:
    kva, devices = np.zeros(len(network.buses), complex), outside_bus_loads(view)
    known = view.known(devices)
    for device in devices:
        kva[network.bus_index[device.bus]] += injected_kva(known.get(device.name, {}))
    for bank in (bank for bank in view.site.capacitors if bank.name in known):
        bus = network.bus_index[bank.bus]
        kva[bus] += 1j * bank.kvar_at(known[bank.name]["stages_on"], vm_pu[bus])
    for load in view.site.loads:
        if not load.in_bus_load and "load_kvar" not in (measured := known.get(load.name, {})):
            kva[network.bus_index[load.bus]] -= 1j * measured.get("load_kw", 0) * load.kvar_per_kw(network)
    return kva


def _bus_loads(view: View, network: Network) -> tuple[Complexes, Complexes]:
    """As injections: what meters show of them, and the nominal size of the rest."""
    site, snapshot = view.site, view.snapshot
    nominal = -np.array([complex(bus.load_kw, bus.load_kvar) for bus in network.buses])
    metered, shares = np.zeros_like(nominal), np.ones(len(nominal))
    meters = {meter.bus: values for meter in site.meters if (values := snapshot.of(meter))}
    parts = [(bus, 1.0, values) for bus, values in meters.items()]
    for load in site.loads:
        if load.share_of_bus and load.bus not in meters and (values := snapshot.of(load)):
            parts.append((load.bus, load.share_of_bus, values))
    for number, share, values in parts:
        bus = network.bus_index[number]
        usual_kvar = values["load_kw"] * nominal[bus].imag / nominal[bus].real if nominal[bus].real else 0.0
        metered[bus] -= complex(values["load_kw"], values.get("load_kvar", usual_kvar))
        shares[bus] -= share
    return metered, nominal * np.maximum(shares, 0)


def _load_doubts(unmetered_kva: Complexes) -> Iterator[Doubt]:
    loads = {bus: kva for bus, kva in enumerate(unmetered_kva.tolist()) if kva}
    yield Doubt({bus: LOAD_DOUBT * kva for bus, kva in loads.items()})
    yield Doubt({bus: KVAR_DOUBT * 1j * abs(kva) for bus, kva in loads.items()})
    yield from (Doubt({bus: BUS_DOUBT * kva}) for bus, kva in loads.items())


def _device_doubts(view: View, network: Network) -> Iterator[Doubt]:
    site, size = view.site, size_kw(view.site, network)
    for direction in (1, 1j):
        yield Doubt({network.bus_index[site.source_buses[0]]: UNLISTED_DOUBT * size * direction})
    for device in outside_bus_loads(view):
        bus, values = network.bus_index[device.bus], view.snapshot.of(device)
        doubt_kw = DEVICE_DOUBT * (device.rating_kw or size)
        if device in site.capacitors:
            continue
        if values is None:
            yield Doubt({bus: doubt_kw})
        if device.droop and (values is None or ("kvar" not in values and values.get("running", 1))):
            yield Doubt({bus: 1j * doubt_kw})


def _voltages(view: View, network: Network) -> dict[int, float]:
    """An open feeder or a unit that is off line measures only itself, and the grid's meter may see only the utility."""
    by_bus: dict[int, list[float]] = {}
    for device in view.site.devices:
        reading = view.snapshot.readings.get(device.name)
        if not (isinstance(device, BusDevice) and reading and reading.quality == "good" and reading.values):
            continue
        values = reading.values
        if values.get("vm_pu", 0) > DEAD_PU and values.get("running", 1) and values.get("closed", 1):
            by_bus.setdefault(network.bus_index[device.bus], []).append(values["vm_pu"])
    for breaker in view.site.dividing_breakers:
        if (vm_pu := (view.snapshot.of(breaker) or {}).get("vm_pu", 0)) > DEAD_PU:
            by_bus.setdefault(network.bus_index[breaker.to_bus], []).append(vm_pu)
    return {bus: float(np.median(readings)) for bus, readings in by_bus.items()}
