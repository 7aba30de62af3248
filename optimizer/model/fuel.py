"""A generator's fuel curve in a form that an LP can hold."""

from itertools import combinations

from config.devices.generator import Generator


def convex_fuel_lines(unit: Generator) -> list[tuple[float, float]]:
    """The fuel at no load, and per kW, of each line of the curve's lower convex hull.

    Data sheets bend slightly both ways. The plan's cost is reported on the curve itself.
    """
    lines = []
    for (kw_0, fuel_0), (kw_1, fuel_1) in combinations(unit.fuel_curve, 2):
        slope = (fuel_1 - fuel_0) / (kw_1 - kw_0)
        if all(fuel_0 + slope * (kw - kw_0) <= fuel * (1 + 1e-9) + 1e-12 for kw, fuel in unit.fuel_curve):
            lines.append((fuel_0 - slope * kw_0, slope))
    return lines
