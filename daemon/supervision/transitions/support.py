"""The starts and the shedding with which a site can carry itself, found without a plan."""

import math
from datetime import datetime

from adapters.field.view import View
from config.devices.generator import Generator
from config.devices.load import Load
from daemon.operations.overrides import InForce
from daemon.supervision.standby import may_run
from daemon.supervision.transitions.sequence import Seen, Steering


class Support:
    """What it has started stays on, and what it has shed stays off."""

    def __init__(self) -> None:
        self._started: set[str] = set()
        self._shed: set[str] = set()
        self._shed_at: datetime | None = None

    @property
    def steering(self) -> Steering:
        return Steering(frozenset(self._started), frozenset(self._shed))

    def is_starting(self, seen: Seen) -> bool:
        """Whether a unit is still to come on line."""
        return bool(self._coming(seen) or self._to_start(seen))

    def start_enough(self, seen: Seen) -> Steering:
        self._started.update(unit.name for unit in self._to_start(seen))
        return self.steering

    def start_all_formers(self, seen: Seen) -> Steering:
        """In the dark, no unit's rest counts."""
        self._started.update(unit.name for unit in usable_units(seen.view, seen.in_force) if unit.droop)
        return self.steering

    def shed_enough(self, seen: Seen, for_more_kw: float = 0.0) -> Steering:
        if self._shed_at and not seen.view.has_settled_since(self._shed_at):
            return self.steering
        lacking_kw = for_more_kw - room_kw(seen)
        for load in lesser_loads(seen):
            if lacking_kw > 0:
                self._shed.add(load.name)
                self._shed_at = seen.view.snapshot.time
                lacking_kw -= seen.view.total([load], "load_kw")
        return self.steering

    def shed_all(self, seen: Seen) -> Steering:
        self._shed.update(load.name for load in lesser_loads(seen))
        return self.steering

    def _coming(self, seen: Seen) -> list[Generator]:
        setpoints = seen.command.setpoints if seen.command else {}
        ordered = self._started.union(name for name, values in setpoints.items() if values.get("run"))
        return [
            unit
            for unit in usable_units(seen.view, seen.in_force)
            if unit.name in ordered and unit not in _on_line(seen)
        ]

    def _to_start(self, seen: Seen) -> list[Generator]:
        """The cheapest that cover the load and the reserve, and among them one that forms if nothing else does."""
        coming, demand_kw = self._coming(seen), _demand_kw(seen)
        lacking_kw = demand_kw + seen.view.site.margins.reserve_of(demand_kw) - _supply_kw(seen)
        lacking_kw -= sum(unit.max_kw for unit in coming)
        is_formed = _is_formed(seen) or any(unit.droop for unit in coming)
        idle = [unit for unit in usable_units(seen.view, seen.in_force) if unit not in (*coming, *_on_line(seen))]
        chosen = []
        for unit in sorted(idle, key=lambda unit: (not (is_formed or unit.droop), unit.full_load_cost_per_kwh)):
            if (lacking_kw > 0 or (unit.droop and not is_formed)) and may_run(unit, seen.view, seen.wear):
                chosen.append(unit)
                lacking_kw -= unit.max_kw
                is_formed = is_formed or unit.droop is not None
        return chosen


def carries_its_load(seen: Seen) -> bool:
    return _is_formed(seen) and _demand_kw(seen) <= _supply_kw(seen)


def could_carry_its_load(seen: Seen) -> bool:
    """With what is on line, and without the lesser loads."""
    least_kw = _demand_kw(seen) - seen.view.total(lesser_loads(seen), "load_kw")
    return _is_formed(seen) and least_kw <= _supply_kw(seen)


def room_kw(seen: Seen) -> float:
    """What the sources on line could give beyond the present load. Kvar take up a part of their kVA."""
    view, batteries_kw = seen.view, _batteries_kw(seen)
    units, batteries = _on_line(seen), [battery for battery in view.site.batteries if battery.name in batteries_kw]
    most_kva = sum(math.hypot(unit.max_kw, unit.max_kvar) for unit in units)
    most_kva += sum(battery.max_kva or math.hypot(battery.max_kw, battery.max_kvar) for battery in batteries)
    kvar = sum(values.get("kvar", 0) for values in view.trusted([*units, *batteries]).values())
    return min(_supply_kw(seen), math.sqrt(max(most_kva**2 - kvar**2, 0))) - _demand_kw(seen)


def spare_kw(seen: Seen) -> float:
    """The same, without the lesser loads."""
    return room_kw(seen) + seen.view.total(lesser_loads(seen), "load_kw")


def longest_start_seconds(seen: Seen) -> float:
    return max((unit.start_delay_seconds for unit in seen.view.site.generators), default=0.0)


def lesser_loads(seen: Seen) -> list[Load]:
    """Those that are closed and can be shed now, in the order of shedding."""
    view = seen.view
    measured = view.snapshot.good(load for load in view.site.loads if load.name not in view.conditions)
    loads = [load for load in view.site.loads if not load.critical and measured.get(load.name, {}).get("closed")]
    return sorted(loads, key=lambda load: (-(load.priority or 0), load.lost_load_cost_per_kwh))


def _demand_kw(seen: Seen) -> float:
    """What the sun leaves. Flexible loads make way by themselves."""
    view, site = seen.view, seen.view.site
    supplied_kw = view.total([*site.grids, *site.generators, *site.batteries], "kw")
    return supplied_kw - view.total(site.flexible_loads, "load_kw")


def _supply_kw(seen: Seen) -> float:
    return sum(unit.max_kw for unit in _on_line(seen)) + sum(_batteries_kw(seen).values())


def _is_formed(seen: Seen) -> bool:
    charged = _batteries_kw(seen)
    batteries = (battery for battery in seen.view.site.batteries if battery.name in charged)
    return any(source.droop for source in (*_on_line(seen), *batteries))


def _batteries_kw(seen: Seen) -> dict[str, float]:
    """One that has tripped on the grid shows it only by not doing as it is told."""
    view = seen.view
    doubted = view.conditions.keys() | {name for name, _ in seen.refusals}
    sound = [battery for battery in view.site.batteries if battery.name not in doubted]
    measured = view.trusted(sound)
    return {b.name: b.most_kw for b in sound if b.name in measured and measured[b.name]["soc"] > b.min_soc}


def _on_line(seen: Seen) -> list[Generator]:
    """And not on their way out. Only an island, which has no choice, counts on a unit that is out of reach."""
    units = seen.view.site.generators
    measured = seen.view.known(units) if seen.view.islanded else seen.view.trusted(units)
    running = {name: unit for name, unit in measured.items() if unit["running"]}
    is_left_alone = {name for name, condition in seen.view.conditions.items() if condition == "local"}
    return [u for u in units if u.name in running and (running[u.name].get("run", 1) or u.name in is_left_alone)]


def usable_units(view: View, in_force: InForce) -> list[Generator]:
    pins = in_force.pins(view.site)
    pinned_off = {name for (name, point), pin in pins.items() if point == "run" and not pin.value}
    return [unit for unit in view.site.generators if unit.name not in pinned_off | view.conditions.keys()]
