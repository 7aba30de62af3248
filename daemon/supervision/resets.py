"""Resets an inverter's fault, as often as the site file allows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from adapters.field.view import View
from adapters.storage.store import Store
from config.devices.points import RESET
from daemon.operations.overrides import DAEMON
from daemon.supervision.responses import Writes
from daemon.supervision.transitions.breaker_memory import RECLAIM


@dataclass(frozen=True)
class ResetTimes:
    # By inverter, since it last stayed sound.
    made: Mapping[str, tuple[datetime, ...]] = field(default_factory=dict)


class Resets:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._made = dict((store.recall("resets", ResetTimes) or ResetTimes()).made)
        self._waiting_since: dict[str, datetime] = {}

    def due(self, view: View) -> Writes:
        """They are counted before they are written, so that a crash cannot leave one uncounted."""
        now, pause = view.snapshot.time, timedelta(seconds=view.site.transitions.reclose_seconds)
        made, due = dict(self._made), {}
        for unit in (unit for unit in (*view.site.batteries, *view.site.curtailables) if unit.max_resets):
            name, measured = unit.name, view.snapshot.of(unit)
            if measured is None:
                continue
            times = made.get(name, ())
            if not measured["tripped"] or view.conditions.get(name) != "tripped":
                self._waiting_since.pop(name, None)
                if times and not measured["tripped"] and now - times[-1] >= RECLAIM:
                    del made[name]
            elif len(times) < unit.max_resets and now - self._waiting_since.setdefault(name, now) >= pause:
                made[name], self._waiting_since[name] = (*times, now), now
                due[name] = {RESET: 1}
                self._store.add_event(now, DAEMON, "reset", name)
        if made != self._made:
            self._made = made
            self._store.remember("resets", ResetTimes(made))
        return dict(due)
