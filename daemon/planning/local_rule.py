"""The safe local rule: a command from measurements alone, for when there is no plan. It ignores cost."""

from collections.abc import Mapping
from dataclasses import dataclass

from adapters.field.view import View
from config.devices.points import Points, Values
from optimizer.command import Command


@dataclass(frozen=True)
class Expected:
    """The little that the rule takes from forecasts and orders."""

    outage_due: bool
    # It serves in a blackout.
    load_kw: float
    max_export_kw: float


def local_command(view: View, points: Mapping[str, Points], expected: Expected) -> Command | None:
    """None if the grid connection cannot be seen."""
    if not view.grid_known:
        return None
    site = view.site
    units = [unit for unit in site.generators if unit.name not in view.conditions]
    # What the grid and the commandable units would give with the batteries idle.
    net_kw = view.total([site.grid, *units, *site.batteries], "kw")
    net_kw -= view.islanded * view.total(site.flexible_loads, "load_kw")
    net_kw = expected.load_kw if view.dead else net_kw
    self_supply = view.islanded or expected.outage_due or net_kw > site.grid.max_import_kw
    most_kw, outputs = sum(unit.max_kw for unit in units), view.trusted(units)
    wanted: dict[str, Values] = {}
    for unit in units:
        as_it_is = {"ref_kw": outputs[unit.name]["kw"], "run": outputs[unit.name]["running"]}
        wanted[unit.name] = {"ref_kw": net_kw / most_kw * unit.max_kw, "run": 1} if self_supply else as_it_is
    # The sun may give what leaves the units their minimum, or their present output, and what may be exported.
    units_kw = sum(unit.min_kw for unit in units) if self_supply else view.total(units, "kw")
    wanted |= _pv_limits(view, room_kw=net_kw - units_kw + (0 if view.islanded else expected.max_export_kw))
    wanted |= {name: {"target_position": tap["position"]} for name, tap in view.known(site.tap_changers).items()}
    wanted |= _breakers(view, short=net_kw > most_kw or view.dead)
    wanted |= {load.name: {"limit_kw": 0 if self_supply else load.max_kw} for load in site.flexible_loads}
    return _at_rest(view, points).changed(wanted)


def _at_rest(view: View, points: Mapping[str, Points]) -> Command:
    """Where a setpoint has no value at rest, it is nominal or as near to zero as it can be."""
    nominal = {"ref_hz": view.site.frequency.nominal_hz, "ref_pu": view.site.grid.voltage_pu}
    setpoints = {
        name: {
            point.name: nominal.get(point.name, point.clamped(0)) if point.at_rest is None else point.at_rest
            for point in declared.setpoints.values()
            if point.planned
        }
        for name, declared in points.items()
        if declared.setpoints
    }
    return Command(view.islanded, setpoints, made_without=frozenset(view.conditions))


def _pv_limits(view: View, room_kw: float) -> dict[str, Values]:
    """`room_kw` is how much more the site can take. An inverter that cannot be limited keeps what it gives."""
    limited = [pv for pv in view.site.pvs if pv.name not in view.conditions and "limit_kw" in view.takes(pv)]
    rated_kw = sum(pv.rated_kw for pv in limited)
    share = (view.total(limited, "kw") + room_kw) / rated_kw if limited else 0.0
    return {pv.name: {"limit_kw": min(max(share, 0), 1) * pv.rated_kw} for pv in view.site.pvs}


def _breakers(view: View, short: bool) -> dict[str, Values]:
    """An island that is short keeps only its critical load, and gets the rest back from a plan or with the grid."""
    loads = view.site.loads
    open_now = {name for name, load in view.known(loads).items() if not load["closed"]}
    return {
        load.name: {"close": load.critical or not view.islanded or not (short or load.name in open_now)}
        for load in loads
    }
