"""Closing a breaker in the network, be it a tie or one that had tripped, and opening a tie again."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from config.devices.breaker import Breaker
from config.devices.points import OPEN
from daemon.supervision.synchronism import Difference
from daemon.supervision.transitions.reconnection import MATCHING_SECONDS, closing, reset_of_a_trip
from daemon.supervision.transitions.sequence import SWITCHING_SECONDS, AtSwitch, Seen, Sequence, Steering, Step
from daemon.supervision.transitions.support import Support, lesser_loads, room_kw, spare_kw


@dataclass(frozen=True)
class AtBreaker(AtSwitch):
    """Its own part is that of its `to_bus`."""

    device: Breaker
    from_side: Seen
    # Of its `to_bus`, less its `from_bus`. None unless both are known.
    difference: Difference | None
    # A plan wants this tie closed, and its sides allow that.
    is_wanted: bool
    # It is a closed tie, and each of its sides has its own way to a utility again, or is about to.
    is_spare: bool
    # One of its sides is busy leaving the grid or returning to it.
    is_busy: bool

    @property
    def sides(self) -> tuple[Seen, Seen]:
        return self, self.from_side

    @property
    def needs_matching(self) -> bool:
        are_live = not any(side.view.dead for side in self.sides)
        are_apart = self.view is not self.from_side.view
        return are_live and are_apart and any(side.view.islanded for side in self.sides)

    @property
    def is_matched(self) -> bool:
        return not self.needs_matching or (self.difference is not None and self.difference.is_matched)

    @property
    def feeds_a_dead_utility(self) -> bool:
        return any(side.view.dead and not side.view.islanded for side in self.sides)


@dataclass
class Joining(Sequence[AtBreaker]):
    name = "joining"

    _support: Support = field(default_factory=Support)

    @classmethod
    def is_due(cls, seen: AtBreaker) -> bool:
        is_started = seen.in_force.action_on(cls.name) == "start"
        is_asked = seen.is_wanted and not seen.is_busy if seen.device.is_tie else seen.memory.may_close or is_started
        sheds_a_load = seen.device not in seen.view.site.dividing_breakers
        return seen.is_open and not seen.relay["lockout"] and is_asked and not sheds_a_load

    def is_called_off(self, seen: AtBreaker) -> bool:
        return seen.is_open and not self.is_due(seen)

    def steps(self, seen: AtBreaker) -> Iterator[Step]:
        if not seen.is_open:
            return
        yield reset_of_a_trip(seen)
        yield Step("waiting for a tie to open", not seen.would_parallel, only_waits=True)
        yield Step("waiting for a dead connection to open", not seen.feeds_a_dead_utility, only_waits=True)
        dead, live = sorted(seen.sides, key=lambda side: not side.view.dead)
        meanwhile = _synchronising(seen)
        if dead.view.dead and not live.view.dead and live.view.islanded:
            yield from self._to_pick_up(dead, live)
            meanwhile = self._support.steering | _unloading(live, _critical_kw(dead))
        unmatched = "voltage and frequency on its two sides do not come near each other"
        yield Step("matching its two sides", seen.is_matched, lambda: meanwhile, MATCHING_SECONDS, unmatched)
        yield closing(seen, meanwhile)

    def _to_pick_up(self, dead: Seen, live: Seen) -> Iterator[Step]:
        """An island takes on a dead part's critical load in one step, and its lesser loads afterwards."""
        support, critical_kw = self._support, _critical_kw(dead)
        yield Step("waiting for sources that can carry it", critical_kw <= spare_kw(live), only_waits=True)
        stuck = "a lesser load in the dead part does not open"
        is_open = not lesser_loads(dead)
        yield Step("opening lesser loads", is_open, lambda: support.shed_all(dead), SWITCHING_SECONDS, stuck)
        has_room = critical_kw <= room_kw(live)
        yield Step("making room", has_room, lambda: support.shed_enough(live, critical_kw), SWITCHING_SECONDS)
        unloading, measured = _unloading(live, critical_kw), live.view.trusted(live.view.site.generators)
        is_unloaded = all(measured[name]["kw"] <= most_kw for name, most_kw in unloading.most_kw.items())
        yield Step("unloading the generators", is_unloaded, lambda: support.steering | unloading, seconds=0)


def _critical_kw(dead: Seen) -> float:
    demands_kw = [(load, dead.demands_kva.get(load.name, 0).real) for load in dead.view.site.loads]
    on_top_kw = sum(kw for load, kw in demands_kw if load.critical and not load.in_bus_load)
    return dead.bus_load_kw + on_top_kw - sum(kw for load, kw in demands_kw if load.in_bus_load and not load.critical)


def _unloading(live: Seen, coming_kw: float) -> Steering:
    """A battery that only follows takes none of a step, so it must relieve the generators beforehand."""
    view = live.view
    if not any(battery.forms_only_alone for battery in view.site.batteries):
        return Steering()
    running = {name for name, unit in view.trusted(view.site.generators).items() if unit["running"]}
    units = [unit for unit in view.site.generators if unit.droop and unit.name in running]
    rated_kw = sum(unit.max_kw for unit in units)
    return Steering(most_kw={unit.name: max(unit.max_kw * (1 - coming_kw / rated_kw), unit.min_kw) for unit in units})


def _synchronising(seen: AtBreaker) -> Steering:
    """Of two islands the smaller moves."""
    if not (seen.needs_matching and seen.difference):
        return Steering()
    islands = [side for side in seen.sides if side.view.islanded]
    moving = min(islands, key=lambda side: side.view.site.dispatchable_kw)
    difference = seen.difference if moving is seen else Difference(-seen.difference.hz, -seen.difference.pu)
    formers = (device.name for device in moving.view.site.devices if device.droop)
    return Steering(synchronise=dict.fromkeys(formers, difference))


class Separation(Sequence[AtBreaker]):
    name = "separation"

    @classmethod
    def is_due(cls, seen: AtBreaker) -> bool:
        return not seen.is_open and seen.memory.is_ours and seen.is_spare

    def is_called_off(self, seen: AtBreaker) -> bool:
        return not seen.is_open and not self.is_due(seen)

    def steps(self, seen: AtBreaker) -> Iterator[Step]:
        stuck = "the tie does not open"
        yield Step("opening the tie", seen.is_open, lambda: seen.order(OPEN), SWITCHING_SECONDS, stuck)
