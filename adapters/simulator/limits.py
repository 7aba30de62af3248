"""Every limit of a site, and how far the simulated plant is past it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adapters.physics import SteadyState
from adapters.simulator.plant import Period
from config.devices.battery import Battery
from config.devices.generator import Generator
from config.devices.points import Values, injected_kva
from config.network import Network
from config.site.site import Site
from optimizer.verify.branches import branch_loadings

# Plans sit exactly on limits, and registers round. Less than this share past a limit is not an excursion.
ROUNDING = 1e-4
# An excursion is slight up to this share of its limit, or up to this much of a voltage.
SLIGHT_SHARE, SLIGHT_PU = 0.01, 0.002
# What shares of a frequency are taken of. So 0.1 Hz is slight, which is 0.002 pu of 50 Hz.
FREQUENCY_SCALE_HZ = 10.0
BLACKOUT, CRITICAL_LOAD_SHED = "blackout", "critical load shed"


@dataclass(frozen=True)
class Excess:
    """How far the plant is past one limit at one moment. It is negative within the limit."""

    limit: str
    amount: float
    unit: str
    rounding: float
    slight: float
    # Shed load is counted as unserved energy, and a generator's minimum only spares it wear.
    is_violation: bool = True


def _excess(limit: str, amount: float, unit: str, scale: float, is_violation: bool = True) -> Excess:
    return Excess(limit, float(amount), unit, ROUNDING * scale, SLIGHT_SHARE * scale, is_violation)


class Limits:
    def __init__(self, site: Site, network: Network) -> None:
        self._site = site
        self._min_pu = np.array([bus.min_pu for bus in network.buses])
        self._max_pu = np.array([bus.max_pu for bus in network.buses])

    def passed(self, period: Period) -> list[Excess]:
        if period.state is None:
            return [_excess(BLACKOUT, period.conditions.step.total_load_kw, "kW", scale=0)]
        return [excess for excess in self._excesses(period, period.state) if excess.amount > excess.rounding]

    def voltage_headroom_pu(self, state: SteadyState) -> tuple[float, float]:
        """The least that any bus has above its lower limit, and below its upper one."""
        vm_pu = np.abs(state.voltages_pu)
        return float((vm_pu - self._min_pu)[vm_pu > 0].min()), float((self._max_pu - vm_pu).min())

    def _excesses(self, period: Period, state: SteadyState) -> Iterator[Excess]:
        site, measured = self._site, period.measurements
        yield from self._of_the_network(period, state)
        yield from self._of_the_exchange(period, state)
        shed_kw = sum(measured[load.name]["unserved_kw"] for load in site.loads if load.critical)
        yield _excess(CRITICAL_LOAD_SHED, shed_kw, "kW", scale=1, is_violation=False)
        for unit in site.generators:
            yield from _of_a_generator(unit, measured[unit.name])
        for battery in site.batteries:
            yield from _of_a_battery(battery, measured[battery.name])

    def _of_the_network(self, period: Period, state: SteadyState) -> Iterator[Excess]:
        site, band = self._site, self._site.frequency
        yield _excess("low frequency", band.min_hz - state.hz, "Hz", FREQUENCY_SCALE_HZ)
        yield _excess("high frequency", state.hz - band.max_hz, "Hz", FREQUENCY_SCALE_HZ)
        above_min_pu, below_max_pu = self.voltage_headroom_pu(state)
        yield Excess("low voltage", -above_min_pu, "pu", ROUNDING, SLIGHT_PU)
        yield Excess("high voltage", -below_max_pu, "pu", ROUNDING, SLIGHT_PU)
        taps = {tap.name: round(period.measurements[tap.name]["position"]) for tap in site.tap_changers}
        true_network = period.network.scaled(period.conditions.impedance_factor)
        _, loadings = branch_loadings(site, true_network, state.voltages_pu, taps)
        yield _excess("a branch above its rating", 100 * (np.nanmax(loadings, initial=0) - 1), "%", scale=100)

    def _of_the_exchange(self, period: Period, state: SteadyState) -> Iterator[Excess]:
        """Each limit once, where it is passed most."""
        step, by_grid = period.conditions.step, [(g, state.grids_kva.get(g.bus, 0j)) for g in self._site.grids]
        exported_kw = sum(max(-kva.real, 0) for _, kva in by_grid)
        exports = [(-kva.real, grid.max_export_kw) for grid, kva in by_grid] + [(exported_kw, step.max_export_kw)]
        imports = [(kva.real, grid.max_import_kw) for grid, kva in by_grid]
        ordered_kw = _ordered_limits_kw(period)
        imports.append((state.grid_kva.real, ordered_kw.get("max_import_kw", math.inf)))
        exports.append((exported_kw, ordered_kw.get("max_export_kw", math.inf)))
        for limit, flows, unit in (
            ("import above its limit", imports, "kW"),
            ("export above its limit", exports, "kW"),
            ("grid kvar above its limit", [(abs(kva.imag), grid.max_kvar) for grid, kva in by_grid], "kvar"),
        ):
            flow, most = max(flows, key=lambda pair: pair[0] - pair[1], default=(0, 0))
            # No share can be taken of a limit of zero, so the load stands in for it.
            slight = SLIGHT_SHARE * (most or step.total_load_kw)
            yield Excess(limit, flow - most, unit, ROUNDING * step.load_kw, slight)


def _ordered_limits_kw(period: Period) -> dict[str, float]:
    faults = (of_a_device.get("orders") for of_a_device in period.conditions.faults.values())
    return next((fault.orders.exchange_limits_kw for fault in faults if fault and fault.orders), {})


def _of_a_generator(unit: Generator, measured: Values) -> Iterator[Excess]:
    name, kw, kvar = unit.name, measured["kw"], measured["kvar"]
    yield _excess(f"{name} above its rating", kw - unit.max_kw, "kW", unit.max_kw)
    lacking_kw = measured["running"] * unit.min_kw - kw
    yield _excess(f"{name} below its minimum", lacking_kw, "kW", unit.max_kw, is_violation=False)
    beyond_kvar = measured["running"] * max(kvar - unit.max_kvar, unit.min_kvar - kvar)
    yield _excess(f"{name} beyond its kvar limits", beyond_kvar, "kvar", unit.max_kvar or unit.max_kw)


def _of_a_battery(battery: Battery, measured: Values) -> Iterator[Excess]:
    name, kva, soc = battery.name, injected_kva(measured), measured["soc"]
    beyond_kw = max(kva.real - battery.max_kw, -kva.real - battery.charge_kw)
    yield _excess(f"{name} above its rating", beyond_kw, "kW", battery.max_kw)
    beyond_kvar = abs(kva.imag) - battery.max_kvar
    yield _excess(f"{name} beyond its kvar limits", beyond_kvar, "kvar", battery.max_kvar or battery.max_kw)
    if battery.max_kva:
        yield _excess(f"{name} above its kVA rating", abs(kva) - battery.max_kva, "kVA", battery.max_kva)
    yield _excess(f"{name} below its least charge", 100 * (battery.min_soc - soc), "%", scale=100)
    yield _excess(f"{name} above its most charge", 100 * (soc - battery.max_soc), "%", scale=100)
