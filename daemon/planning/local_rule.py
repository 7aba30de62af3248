"""The safe local rule: a command from measurements alone, for when there is no plan. It ignores cost."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from adapters.clamp import clamp
from adapters.field.view import View
from config.devices.grid import shared_ranges_kw
from config.devices.points import Points, Values
from config.network import Network
from optimizer.command import Command


@dataclass(frozen=True)
class Expected:
    """The little that the rule takes from forecasts and orders."""

    outage_due: bool
    # It serves in a blackout, and where a connection is not read.
    load_kw: float
    max_export_kw: float


def local_command(view: View, points: Mapping[str, Points], expected: Expected, network: Network) -> Command | None:
    """None if no connection can be seen."""
    is_seen = not view.site.grids or any(part.grids_known for part in view.parts if part.site.grids)
    return by_the_rule(view, points, expected, network) if is_seen else None


def by_the_rule(view: View, points: Mapping[str, Points], expected: Expected, network: Network) -> Command:
    """Each part looks after itself. `network` is as its breakers stand."""
    ranges_kw, wanted = shared_ranges_kw(view.closed_grids, math.inf, expected.max_export_kw), dict[str, Values]()
    for part, part_network in zip(view.parts, network.parts, strict=True):
        load_kw = expected.load_kw * (part_network.nominal_load_kw / network.nominal_load_kw)
        export_kw = -sum(ranges_kw[grid.name][0] for grid in part.closed_grids)
        wanted |= _wanted(part, Expected(expected.outage_due, load_kw, export_kw))
    return _at_rest(view, points).changed(wanted)


def _wanted(view: View, expected: Expected) -> dict[str, Values]:
    site = view.site
    units = [unit for unit in site.generators if unit.name not in view.conditions]
    # What the grid and the commandable units would give with the batteries idle.
    net_kw = view.total([*site.grids, *units, *site.batteries], "kw")
    net_kw -= view.islanded * view.total(site.flexible_loads, "load_kw")
    net_kw = expected.load_kw if view.dead or not view.grids_known else net_kw
    import_kw = sum(grid.max_import_kw for grid in view.closed_grids)
    self_supply = view.islanded or expected.outage_due or net_kw > import_kw or not view.breakers_known
    # A unit that is cut off from all load has nothing to start for.
    self_supply = self_supply and bool(site.grids or expected.load_kw or site.has_own_loads or not view.dead)
    most_kw, outputs = sum(unit.max_kw for unit in units), view.trusted(units)
    wanted: dict[str, Values] = {}
    for unit in units:
        as_it_is = {"ref_kw": outputs[unit.name]["kw"], "run": outputs[unit.name]["running"]}
        wanted[unit.name] = {"ref_kw": net_kw / most_kw * unit.max_kw, "run": 1} if self_supply else as_it_is
    # The sun may give what leaves the units their minimum, or their present output, and what may be exported.
    units_kw = sum(unit.min_kw for unit in units) if self_supply else view.total(units, "kw")
    wanted |= output_limits(view, room_kw=net_kw - units_kw + expected.max_export_kw if view.grids_known else -math.inf)
    wanted |= {name: {"target_position": tap["position"]} for name, tap in view.known(site.tap_changers).items()}
    wanted |= {name: {"target_stages": bank["stages_on"]} for name, bank in view.known(site.capacitors).items()}
    wanted |= _breakers(view, short=net_kw > most_kw or view.dead)
    wanted |= {load.name: {"limit_kw": 0 if self_supply else load.max_kw} for load in site.flexible_loads}
    return wanted


def _at_rest(view: View, points: Mapping[str, Points]) -> Command:
    """Where a setpoint has no value at rest, it is nominal or as near to zero as it can be."""
    nominal = {"ref_hz": view.site.frequency.nominal_hz, "ref_pu": view.site.usual_voltage_pu}
    setpoints = {
        name: {
            point.name: nominal.get(point.name, point.clamped(0)) if point.at_rest is None else point.at_rest
            for point in declared.setpoints.values()
            if point.planned
        }
        for name, declared in points.items()
        if declared.setpoints
    }
    return Command(view.islanded, setpoints, made_without=frozenset(view.conditions), arrangement=view.arrangement)


def output_limits(view: View, room_kw: float) -> dict[str, Values]:
    """Of PV, wind and hydro. `room_kw` is how much more the site can take. One that takes no limit keeps its output.

    Each starts from what it gives, or an array would take its share of the limit from a turbine at night.
    """
    units = view.site.curtailables
    limited = [unit for unit in units if unit.name not in view.conditions and "limit_kw" in view.takes(unit)]
    given_kw = {unit.name: clamp(view.total([unit], "kw"), 0, unit.rated_kw) for unit in limited}
    total_kw, rated_kw = sum(given_kw.values()), sum(unit.rated_kw for unit in limited)
    allowed_kw = clamp(view.total(limited, "kw") + room_kw, 0, rated_kw)
    # One that is in trouble gets the others' share of its rating, should it listen.
    limits_kw = {unit.name: unit.rated_kw * allowed_kw / rated_kw if limited else 0.0 for unit in units}
    for unit in limited:
        kw = given_kw[unit.name]
        if allowed_kw > total_kw:
            limits_kw[unit.name] = kw + (unit.rated_kw - kw) * (allowed_kw - total_kw) / (rated_kw - total_kw)
        elif total_kw:
            limits_kw[unit.name] = kw * allowed_kw / total_kw
    return {name: {"limit_kw": kw} for name, kw in limits_kw.items()}


def _breakers(view: View, short: bool) -> dict[str, Values]:
    """An island that is short keeps only its critical load, and gets the rest back from a plan or with the grid."""
    loads = view.site.loads
    open_now = {name for name, load in view.known(loads).items() if not load["closed"]}
    return {
        load.name: {"close": load.critical or not view.islanded or not (short or load.name in open_now)}
        for load in loads
    }
