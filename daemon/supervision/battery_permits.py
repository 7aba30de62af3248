"""Keeps a battery that may not export, or may not charge from the grid, to what the site is measured to do."""

import math

from adapters.clamp import clamp
from adapters.field.view import View
from config.devices.battery import Battery
from config.devices.points import Values
from optimizer.regulation.prediction import UNLIMITED, Range


def permitted_kw(battery: Battery, view: View) -> Range:
    """Such batteries share what is permitted by their ratings."""
    if view.islanded:
        return UNLIMITED
    site, low_kw, high_kw = view.site, -math.inf, math.inf
    if not battery.may_charge_from_grid:
        share = battery.max_kw / sum(other.max_kw for other in site.batteries if not other.may_charge_from_grid)
        low_kw = -share * max(view.total(site.producers, "kw"), 0)
    if not battery.may_export:
        share = battery.max_kw / sum(other.max_kw for other in site.batteries if not other.may_export)
        taken_kw = view.total([*site.grids, *site.producers, *site.batteries], "kw") if view.grids_known else 0
        high_kw = share * max(taken_kw, 0)
    return low_kw, high_kw


def within_permits(writes: dict[str, Values], view: View) -> dict[str, Values]:
    told = (battery for battery in view.site.batteries if "ref_kw" in writes.get(battery.name, {}))
    return writes | {
        b.name: {**writes[b.name], "ref_kw": clamp(writes[b.name]["ref_kw"], *permitted_kw(b, view))} for b in told
    }
