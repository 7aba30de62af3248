"""All of a site's sequences at one poll: those of each connection, each breaker and each part of the network."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime

from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from adapters.storage.store import Store
from config.devices.breaker import Breaker
from config.devices.points import OPEN
from daemon.operations.overrides import Overrides
from daemon.supervision.guard import Leave
from daemon.supervision.responses import Writes
from daemon.supervision.transitions.black_start import BlackStart
from daemon.supervision.transitions.islanding import Forming, Islanding
from daemon.supervision.transitions.joining import Joining, Separation
from daemon.supervision.transitions.load_shedding import LoadShedding
from daemon.supervision.transitions.pickup import Pickup
from daemon.supervision.transitions.places import Known, Places, left_open
from daemon.supervision.transitions.reconnection import Reclose, Reconnection
from daemon.supervision.transitions.runner import Runner
from daemon.supervision.transitions.sequence import Steering
from daemon.supervision.transitions.sides import may_be_tied
from daemon.supervision.transitions.switch import Switch


class Sequences:
    def __init__(self, files: SiteFiles, store: Store, overrides: Overrides, now: float) -> None:
        self._files, self._overrides = files, overrides
        self.switches = {device.name: Switch(files, device, store) for device in files.site.operated}
        self.runner = Runner(store, overrides)
        self._pickups: dict[str, Pickup] = defaultdict(Pickup)
        self._commands = 0
        self._polled_at, self._poll_seconds = now, files.site.control.poll_seconds
        # The tie that the last plan found worth closing.
        self._wanted_tie: str | None = None
        # The loads that were opened only because their part was dead.
        self.opened_in_the_dark: frozenset[str] = frozenset()

    @property
    def awaits_a_plan(self) -> bool:
        waiting = (
            run for key, run in list(self.runner.running.items()) if key.name in ("black_start", "load_shedding")
        )
        return any(run.began_under == self._commands for run in waiting)

    def possible_ties(self, view: View) -> list[Breaker]:
        ties = (tie for tie in self._files.site.breakers if tie.is_tie and tie.may_operate)
        return [tie for tie in ties if may_be_tied(self._files, view, tie, left_open(view, self.switches))]

    def want_tie(self, name: str | None) -> None:
        self._wanted_tie = name

    def begin_command(self) -> None:
        self._commands += 1

    def watch(self, view: View, now: float) -> None:
        """At each poll, also while nothing is written."""
        is_opening = any(key.name in ("islanding", "black_start") for key in self.runner.running)
        for switch in self.switches.values():
            switch.watch(view, is_opening, now)

    def steer(self, view: View, known: Known, now: float) -> Steering:
        seconds, self._polled_at = now - self._polled_at, now
        if seconds >= view.site.control.poll_seconds:
            self._poll_seconds = min(seconds, view.site.control.watchdog_seconds)
        in_force = self._overrides.in_force
        places = Places(self._files, view, known, in_force, self._commands, self._poll_seconds, self.switches, now)
        steering = Steering()
        for asked in self._step_all(places, seconds, now):
            steering |= asked
        self.runner.stop_the_rest(view.snapshot.time, "the breaker cannot be seen, or the network has changed")
        orders = {name: s.order_due(steering.orders.get(name), view, now) for name, s in self.switches.items()}
        leave = Leave(frozenset(places.may_close), frozenset(self._may_reclose()))
        return replace(steering, orders={name: order for name, order in orders.items() if order}, leave=leave)

    def _step_all(self, places: Places, seconds: float, now: float) -> Iterator[Steering]:
        """Where two ask for different things, the earlier has its way."""
        step, dark = self.runner.step, set[str]()
        for name, part in places.parts():
            yield self._pickups[name].steering(part, now)
            yield step(Forming, name, part, seconds, now)
            yield (black_start := step(BlackStart, name, part, seconds, now))
            yield step(LoadShedding, name, part, seconds, now)
            dark |= black_start.shed
        self.opened_in_the_dark = frozenset(dark)
        for name, grid in places.grids():
            yield step(Islanding, name, grid, seconds, now)
            yield step(Reclose, name, grid, seconds, now)
            yield places.noted(step(Reconnection, name, grid, seconds, now))
        for name, breaker in places.breakers(self._wanted_tie):
            yield step(Reclose, name, breaker, seconds, now)
            yield places.noted(step(Joining, name, breaker, seconds, now))
            yield step(Separation, name, breaker, seconds, now)

    def _may_reclose(self) -> Iterator[str]:
        return (name for name, switch in self.switches.items() if switch.memory.recloses < switch.device.max_recloses)

    def stop(self, time: datetime, why: str) -> None:
        self.runner.stop_the_rest(time, why)

    @property
    def may_still_close(self) -> bool:
        return any(switch.close_is_pending for switch in self.switches.values())

    def withdrawals(self, view: View) -> Writes:
        pending = (name for name, switch in self.switches.items() if switch.must_withdraw(view))
        return {name: {OPEN: 1} for name in pending if not view.snapshot.readings[name].local}

    def writing(self, writes: Writes, view: View, now: float) -> None:
        for name in writes.keys() & self.switches.keys():
            for order in writes[name]:
                self.switches[name].writing(order, view, now)

    def wrote(self, writes: Writes, failures: Mapping[str, object]) -> None:
        for name in writes.keys() & self.switches.keys():
            if OPEN in writes[name] and not failures.get(name, "no_answer"):
                self.switches[name].opening_was_taken()
