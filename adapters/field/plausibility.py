"""Finds readings that cannot be right, and the likely mistake in their register map."""

from collections.abc import Iterator, Mapping

from config.devices.battery import Battery
from config.devices.device import Device
from config.devices.flexible_load import FlexibleLoad
from config.devices.generator import Generator
from config.devices.grid import Grid
from config.devices.load import Load
from config.devices.pv import Pv
from config.devices.tap_changer import TapChanger
from config.network import Network
from config.site.site import Site

# For each device, its measurements and the setpoints that it holds. Empty if it gave no reading.
Points = Mapping[str, Mapping[str, float]]
# For each device, its points as they would read with the other word order.
Swapped = Mapping[str, Mapping[str, float | None]]
# Supply less load, as a share of the load: losses and the meters' errors; or, against a forecast, its error too.
METERED_BALANCE = (-0.03, 0.10)
FORECAST_BALANCE = (-0.25, 0.35)
# Each setpoint is judged by the range of what it sets.
SETS = {"ref_kw": "kw", "ref_kvar": "kvar", "ref_hz": "hz", "ref_pu": "vm_pu", "target_position": "position"}
MOST_SUSPECTS = 3


def findings(site: Site, network: Network, points: Points, swapped: Swapped, forecast_kw: float) -> list[str]:
    found, powers, hz = [], {}, site.frequency.nominal_hz
    for device in site.devices:
        ranges = {"vm_pu": (0.8, 1.2), "hz": (0.9 * hz, 1.1 * hz)} | _ranges(site, network, device)
        for point, value in points[device.name].items():
            if (quantity := SETS.get(point, point)) not in ranges:
                continue
            (low, high), other_order = ranges[quantity], swapped.get(device.name, {}).get(point)
            # A share of a bus's load is in that bus's meter, or in the forecast, already.
            if point in ("kw", "load_kw") and not (isinstance(device, Load) and device.share_of_bus):
                powers[device.name] = point, value, other_order
            if not low <= value <= high and not (value == 0 and quantity in ("vm_pu", "hz")):
                fixes = [mistake for mistake, fixed in _corrections(value, other_order) if low <= fixed <= high]
                hint = (
                    f"; likely a wrong {' or '.join(dict.fromkeys(m.split(' (')[0] for m in fixes))}" if fixes else ""
                )
                found.append(f"{device.name}: {point} = {value:.6g} is outside {low:.6g} to {high:.6g}{hint}")
    if all(points[device.name] for device in site.devices if device not in site.meters):
        found += _balance(site, network, powers, forecast_kw)
    return found


def _balance(
    site: Site,
    network: Network,
    powers: Mapping[str, tuple[str, float, float | None]],
    forecast_kw: float,
) -> list[str]:
    metered = {meter.bus for meter in site.meters if meter.name in powers}
    unmetered_share = sum(bus.load_kw for bus in network.buses if bus.number not in metered) / network.nominal_load_kw
    low, high = (a + unmetered_share * (b - a) for a, b in zip(METERED_BALANCE, FORECAST_BALANCE, strict=True))

    def totals(changed: Mapping[str, float]) -> tuple[float, float]:
        kw = {name: (point, changed.get(name, value)) for name, (point, value, _) in powers.items()}
        load = sum(value for point, value in kw.values() if point == "load_kw") + unmetered_share * forecast_kw
        return sum(value for point, value in kw.values() if point == "kw"), load

    def balanced(changed: Mapping[str, float]) -> bool:
        supply, load = totals(changed)
        return low * load <= supply - load <= high * load

    if balanced({}):
        return []
    suspects = sorted(
        (rank, f"the {mistake} of {name}.{point}")
        for name, (point, value, other_order) in powers.items()
        for rank, (mistake, fixed) in enumerate(_corrections(value, other_order))
        if balanced({name: fixed})
    )
    (supply, load), cause = totals({}), " or ".join(suspect for _, suspect in suspects[:MOST_SUSPECTS])
    hint = f"likely wrong: {cause}" if suspects else "no single sign, scale or word order explains it"
    return [f"the power does not balance: {supply:.6g} kW in, {load:.6g} kW of load; {hint}"]


def _corrections(value: float, other_order: float | None) -> Iterator[tuple[str, float]]:
    """The commonest mistakes first."""
    yield "sign", -value
    if other_order is not None:
        yield "word order", other_order
    for factor in (0.1, 10, 0.01, 100, 0.001, 1000, 1e-6, 1e6):
        yield f"scale (times {factor:g})", value * factor


def _ranges(site: Site, network: Network, device: Device) -> dict[str, tuple[float, float]]:
    """Generous: what a healthy device could show on a bad day."""
    if isinstance(device, Generator):
        return {"kw": (-0.1 * device.max_kw, 1.2 * device.max_kw), "kvar": (-device.max_kw, device.max_kw)}
    if isinstance(device, Pv):
        return {"kw": (-0.02 * device.rated_kw, 1.2 * device.rated_kw), "kvar": (-device.rated_kw, device.rated_kw)}
    if isinstance(device, Battery):
        most = 1.2 * max(device.max_kw, device.max_kvar)
        return {"kw": (-1.2 * device.max_kw, 1.2 * device.max_kw), "kvar": (-most, most), "soc": (0, 1)}
    if isinstance(device, FlexibleLoad):
        return {"load_kw": (-0.02 * device.max_kw, 1.2 * device.max_kw)}
    if isinstance(device, Load):
        return {
            "load_kw": (
                -0.005 * site.grid.max_import_kw,
                max(3 * network.nominal_load_kw, 1.5 * site.grid.max_import_kw),
            )
        }
    if isinstance(device, TapChanger):
        return {"position": (device.min_position, device.max_position)}
    most_kw = 3 * network.nominal_load_kw
    if isinstance(device, Grid):
        most_kw = max(most_kw, 1.5 * device.max_import_kw, 1.5 * device.max_export_kw)
        return {"kw": (-most_kw, most_kw), "kvar": (-most_kw, most_kw)}
    return {"load_kw": (-0.005 * most_kw, most_kw), "load_kvar": (-most_kw, most_kw)}
