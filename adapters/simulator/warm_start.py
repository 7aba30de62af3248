"""Puts a new plant where an operator would have left it, so that it starts within its limits."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from adapters.files.site_file import SiteFiles
from adapters.simulator.limits import Limits
from adapters.simulator.plant import Plant
from config.devices.generator import Generator
from config.devices.tap_changer import TapChanger

LOADINGS_TRIED = 6


def warm_start(plant: Plant, files: SiteFiles) -> None:
    """With the least generation that passes no limit, or else with that which passes them least."""
    site, limits = files.site, Limits(files.site, files.network)
    least_harm, best = math.inf, plant.state()
    for dispatch in _dispatches(site.generators):
        plant.restore({name: plant.twins[name].state_at(kw) for name, kw in dispatch.items()})
        for tap in site.tap_changers:
            _centre_voltage(plant, limits, tap)
        if (harm := _harm(plant, limits)) < least_harm:
            least_harm, best = harm, plant.state()
        if not harm:
            break
    plant.restore(best)


def _dispatches(units: Sequence[Generator]) -> Iterator[dict[str, float]]:
    """No unit; then the cheapest, ever more loaded; then the cheapest two, and so on."""
    yield {}
    by_cost = sorted(units, key=_cost_per_kwh)
    for count in range(1, len(units) + 1):
        for share in np.linspace(0, 1, LOADINGS_TRIED).tolist():
            yield {unit.name: unit.min_kw + share * (unit.max_kw - unit.min_kw) for unit in by_cost[:count]}


def _cost_per_kwh(unit: Generator) -> float:
    return unit.measured_cost_per_hour({"running": 1, "kw": unit.max_kw, "kvar": 0}) / unit.max_kw


def _centre_voltage(plant: Plant, limits: Limits, tap: TapChanger) -> None:
    def headroom_pu(position: int) -> float:
        plant.restore({tap.name: plant.twins[tap.name].state_at(position)})
        state = plant.present(0).state
        return round(min(limits.voltage_headroom_pu(state)), 6) if state else -math.inf

    # Among equals, the one nearest to neutral.
    positions = sorted(range(tap.min_position, tap.max_position + 1), key=abs)
    plant.restore({tap.name: plant.twins[tap.name].state_at(max(positions, key=headroom_pu))})


def _harm(plant: Plant, limits: Limits) -> float:
    now = plant.present(0)
    return (
        sum(excess.amount / excess.slight for excess in limits.passed(now) if excess.slight) if now.state else math.inf
    )
