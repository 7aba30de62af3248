"""Finds readings that cannot be right, and the likely mistake in their register map."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from adapters.files.site_file import SiteFiles
from config.devices.points import Points, Values
from config.network import Network
from config.site.site import Site

# Supply less load, as a share of the load: losses and the meters' errors; or, against a forecast, its error too.
METERED_BALANCE = (-0.03, 0.10)
FORECAST_BALANCE = (-0.25, 0.35)
# A device may hold a setpoint of its own somewhat beyond ours, by this share of the range's larger end.
BEYOND_SETPOINT_RANGE = 0.2
MOST_SUSPECTS = 3


@dataclass(frozen=True)
class ReadPoints:
    # Its measurements, and the setpoints that it holds.
    values: Values
    # As they would read with the other word order.
    swapped: Mapping[str, float | None]


def findings(files: SiteFiles, read: Mapping[str, ReadPoints], forecast_kw: float) -> list[str]:
    """`read` has the devices that gave a reading."""
    site, found, powers = files.site, [], {}
    for device in (device for device in site.devices if device.name in read):
        points = read[device.name]
        found += [f"{device.name}: {finding}" for finding in _out_of_range(files.points[device.name], points)]
        # A share of a bus's load is in that bus's meter, or in the forecast, already.
        for point in ("kw", "load_kw") if device in site.meters or not device.in_bus_load else ():
            if point in points.values:
                powers[device.name] = point, points.values[point], points.swapped.get(point)
    if all(d.name in read for d in site.devices if d.carries_power and d not in site.meters):
        found += _balance(site, files.network, powers, forecast_kw)
    return found


def _out_of_range(declared: Points, read: ReadPoints) -> Iterator[str]:
    ranges = {name: (point.low, point.high) for name, point in declared.measurements.items()}
    for name, point in declared.setpoints.items():
        beyond = BEYOND_SETPOINT_RANGE * max(-point.low, point.high)
        ranges |= {name: (point.low - beyond, point.high + beyond)} if beyond else {}
    for name in (name for name in read.values if name in ranges):
        value, (low, high) = read.values[name], ranges[name]
        # Zero is what a dead network shows, and what a register holds that has never been written.
        if value and not low <= value <= high:
            fixes = (mistake for mistake, fixed in _corrections(value, read.swapped.get(name)) if low <= fixed <= high)
            likely = " or ".join(dict.fromkeys(mistake.split(" (")[0] for mistake in fixes))
            yield f"{name} = {value:.6g} is outside {low:.6g} to {high:.6g}" + (likely and f"; likely a wrong {likely}")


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
