"""The rules that every write passes, whatever asked for it. docs/operation.md lists them under these numbers."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import product

from adapters.field.view import View
from config.devices.battery import SOC_SLACK
from config.devices.load import Load
from config.devices.points import CLOSE, RESET, Points, Values
from daemon.supervision.battery_trips import is_working
from daemon.supervision.lookahead import NOTICEABLE, Lookahead, is_worse
from daemon.supervision.responses import NOW, SOON, Writes
from daemon.supervision.synchronism import is_matched
from optimizer.regulation.limits import Kind


@dataclass(frozen=True)
class Leave:
    """What may be done with the breakers, by their names. It follows from the whole site at this poll."""

    # A connection's utility is healthy and lets it close, and another breaker's two sides are matched or dead.
    # Neither would join two connections against the site file.
    may_close: frozenset[str] = frozenset()
    # The site file allows a further reset of a lockout.
    may_reclose: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Situation:
    """Of one part of the network."""

    view: View
    points: Mapping[str, Points]
    out_of_service: frozenset[str]
    # The devices that an operator has put off, having confirmed what will lose supply.
    confirmed: frozenset[str]
    # What each load took when it was last supplied.
    demands_kva: Mapping[str, complex]
    leave: Leave


def guarded(wanted: Writes, situation: Situation, ahead: Lookahead | None = None) -> Writes:
    """Rule 3 needs a look ahead. The rules of supply come after it, since they matter more."""
    writes = _without_harm(wanted, situation, ahead) if ahead else wanted
    writes = writes | _at_rest(writes, situation)
    writes = writes | _no_unsafe_closing(writes, situation)
    writes = writes | _last_formers_kept(writes, situation)
    return writes | _critical_loads_served(writes, situation)


def _last_formers_kept(writes: Writes, situation: Situation) -> Writes:
    """Rule 1."""
    view = situation.view
    formers = view.snapshot.good(unit for unit in view.site.generators if unit.droop)
    running = {name for name, unit in formers.items() if unit["running"]}
    stopping = {name for name in running if not writes.get(name, {}).get("run", 1)}
    # One that was told to stop before is on its way out, whatever is written now.
    staying = {name for name in running - stopping if writes.get(name, {}).get("run", _was_told_to_run(view, name))}
    if staying or view.snapshot.good(view.live_grids) or _battery_forms(view):
        return {}
    # By rule 6, a stop that has gone out to a unit out of service is not taken back.
    let_go = {name for name in stopping & situation.out_of_service if not _was_told_to_run(view, name)}
    return {name: {**writes[name], "run": 1} for name in stopping - situation.confirmed - let_go}


def _was_told_to_run(view: View, name: str) -> float:
    reading = view.snapshot.readings[name]
    return 1 if reading.local or not reading.values else reading.values.get("run", 1)


def _battery_forms(view: View) -> bool:
    """One that has tripped still answers, so only its power shows that it is on line."""
    sound = [battery for battery in view.site.batteries if battery.droop and battery.name not in view.conditions]
    working = {name: values for name, values in view.snapshot.good(sound).items() if is_working(values)}
    return any(b.name in working and working[b.name]["soc"] > b.min_soc - SOC_SLACK for b in sound)


def _critical_loads_served(writes: Writes, situation: Situation) -> Writes:
    """Rule 2. Lesser loads make no way here: they go first in every plan, and in the local rule."""
    view, served = situation.view, dict[str, Values]()
    measured = view.snapshot.good(view.site.loads)
    for load in view.site.loads:
        if not (load.critical and load.sheddable and load.name in measured):
            continue
        is_off = not writes.get(load.name, {}).get("close", measured[load.name]["closed"])
        is_ours = load.name not in situation.confirmed | situation.out_of_service
        if is_off and is_ours and _can_be_served(load, writes | served, situation):
            served[load.name] = {"close": 1}
    return served


def _can_be_served(load: Load, writes: Writes, situation: Situation) -> bool:
    view, site = situation.view, situation.view.site
    if view.dead or not view.grids_known:
        return False
    loads = view.trusted(site.loads)
    is_closed = bool(loads[load.name]["closed"])
    taken_kw = view.total([*site.grids, *site.generators, *site.batteries], "kw")
    taken_kw -= view.total(site.flexible_loads, "load_kw")
    for name, measured in loads.items():
        closes = name == load.name or writes.get(name, {}).get("close", measured["closed"])
        demand_kw = measured["load_kw"] if measured["closed"] else situation.demands_kva.get(name, 0).real
        taken_kw += closes * demand_kw - measured["load_kw"]
    if is_closed or view.live_grids:
        return taken_kw <= _supply_kw(writes, situation, hours=0)
    # In an island it comes back only if it can stay, with no help from the sun.
    hours = site.horizon.step_minutes / 60
    is_known = load.name in situation.demands_kva
    return is_known and taken_kw + view.total(site.curtailables, "kw") <= _supply_kw(writes, situation, hours)


def _supply_kw(writes: Writes, situation: Situation, hours: float) -> float:
    """What the grids, the running units and the batteries can give for so long."""
    view, site = situation.view, situation.view.site
    measured = {name: values for name, values in view.trusted(site.devices).items() if name not in view.conditions}
    kw = sum((grid.max_import_kw for grid in view.live_grids), 0.0)
    for unit in (unit for unit in site.generators if unit.name in measured):
        running = measured[unit.name]["running"]
        run = writes.get(unit.name, {}).get("run", running)
        # A grid carries the load until a starting unit is on line.
        kw += unit.max_kw * run * bool(running or view.live_grids)
    for battery in (battery for battery in site.batteries if battery.name in measured):
        kwh = (measured[battery.name]["soc"] - battery.min_soc) * battery.capacity_kwh * battery.discharge_efficiency
        if kwh > 0:
            kw += min(battery.most_kw, kwh / hours) if hours else battery.most_kw
    return kw


def _without_harm(wanted: Writes, situation: Situation, ahead: Lookahead) -> Writes:
    """Rule 3. A device whose writes would do harm stays as it is, even where the others' writes do more good."""
    broken = {kind for kind, limit in ahead.present.items() if kind != "wear" and (limit.excess > NOTICEABLE).any()}
    if not broken:
        return wanted
    standing = {name: _standing(name, values, situation, ahead.responses.sent) for name, values in wanted.items()}
    writes = wanted
    # The others' writes may have counted on one that is held back, so they are judged again.
    while held_back := _held_back(writes, standing, broken, ahead):
        writes = writes | held_back
    # A cut that overshoots would otherwise wait for ever for a generator that waits for the cut.
    for name, measured in situation.view.snapshot.good(situation.view.site.curtailables).items():
        if writes.get(name) != wanted.get(name) and wanted[name].get("limit_kw", math.inf) < measured["kw"]:
            halfway = writes | {name: {**wanted[name], "limit_kw": (measured["kw"] + wanted[name]["limit_kw"]) / 2}}
            writes = writes if _held_back(halfway, standing, broken, ahead) else halfway
    return writes


def _held_back(writes: Writes, standing: Writes, broken: Collection[Kind], ahead: Lookahead) -> Writes:
    """A unit's power is also judged by itself, since the good that its kvar do would excuse it."""
    changed = [name for name in writes if standing[name] != writes[name]]
    with_power = (name for name in changed if "ref_kw" in standing[name].keys() & writes[name])
    same_power: Writes = {name: {**writes[name], "ref_kw": standing[name]["ref_kw"]} for name in with_power}
    other_ways = [(name, values) for name, values in same_power.items() if values != writes[name]]
    other_ways += [(name, standing[name]) for name in changed]
    held_back: Writes = {}
    # A start that is still to come excuses no harm now.
    for possible, moment in product(ahead.possibilities, (NOW, SOON)) if changed else ():
        if (expected := possible.after(writes, moment)) is None:
            continue
        for name, values in other_ways:
            if is_worse(expected, possible.after(writes | {name: values}, moment), broken):
                held_back[name] = values
    return held_back


def _standing(name: str, values: Values, situation: Situation, sent: Writes) -> Values:
    """The setpoints that leave it as it is. Starts, shedding and the critical load are never held back."""
    measured = situation.view.snapshot.readings[name].values or {}
    is_critical = any(load.critical and load.name == name for load in situation.view.site.loads)
    if not values or is_critical or not measured.get("running", 1):
        return values
    if "target_position" in values:
        return {"target_position": measured["position"]}
    if "target_stages" in values:
        return {"target_stages": measured["stages_on"]}
    if "close" in values:
        return {"close": min(values["close"], measured["closed"])}
    return sent.get(name) or {point: 1 for point in values if point == "run"}


def _no_unsafe_closing(writes: Writes, situation: Situation) -> Writes:
    """Rule 7."""
    view, leave, safe = situation.view, situation.leave, dict[str, Values]()
    unmatched = {grid.name for grid in view.site.operated_grids if not is_matched(view, grid)}
    for device in (device for device in view.site.operated if writes.get(device.name)):
        name, relay = device.name, view.snapshot.of(device)
        is_locked_out = relay is None or bool(relay["lockout"])
        allowed = {
            CLOSE: name in leave.may_close - unmatched and not is_locked_out,
            RESET: name in leave.may_reclose or not is_locked_out,
        }
        safe[name] = {order: value for order, value in writes[name].items() if allowed.get(order, True)}
    return safe


def _at_rest(writes: Writes, situation: Situation) -> Writes:
    """Rule 6. A generator's other references stay, since rule 1 may keep it running."""
    view, resting = situation.view, dict[str, Values]()
    for name in situation.out_of_service:
        setpoints = situation.points[name].setpoints
        if "run" not in setpoints:
            at_rest = {point.name: point.at_rest for point in setpoints.values() if point.at_rest is not None}
            resting[name] = {**writes[name], **at_rest} if writes.get(name) and at_rest else {}
        elif writes.get(name, {}).get("run"):
            resting[name] = {**writes[name], "run": 0}
    units = (unit.name for unit in view.site.generators if unit.name in situation.confirmed)
    return resting | {name: {**writes.get(name, {}), "run": 0} for name in units}
