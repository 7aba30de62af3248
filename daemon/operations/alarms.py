"""An alarm stands until its cause has gone and someone has acknowledged it."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from adapters.storage.store import Store
from daemon.operations.overrides import DAEMON

Severity = Literal["warning", "critical"]
# Beyond this many, the oldest that are over make way. The audit trail keeps them.
MOST_ALARMS = 200


@dataclass(frozen=True)
class Trouble:
    key: str
    severity: Severity
    text: str
    # It becomes an alarm only when it has lasted so long.
    delay_seconds: float = 0.0


@dataclass(frozen=True)
class Alarm:
    id: int
    key: str
    severity: Severity
    text: str
    since: datetime
    active: bool = True
    acknowledged_by: str | None = None


@dataclass(frozen=True)
class Standing:
    last_id: int = 0
    alarms: tuple[Alarm, ...] = ()


class Alarms:
    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self._standing = store.recall("alarms", Standing) or Standing()
        self._first_seen: dict[str, datetime] = {}
        # Troubles that no poll can see, which last until they are withdrawn.
        self._reported: dict[str, Trouble] = {}

    @property
    def standing(self) -> list[Alarm]:
        """The most urgent first."""
        alarms = self._standing.alarms
        return sorted(alarms, key=lambda a: (not a.active, a.severity != "critical", bool(a.acknowledged_by), -a.id))

    def report(self, trouble: Trouble, now: datetime) -> None:
        """It is a new alarm each time, even if the last has been acknowledged."""
        with self._lock:
            self._reported[trouble.key] = trouble
            self._store.add_event(now, DAEMON, "alarm", trouble.text)
            alarm = Alarm(self._standing.last_id + 1, trouble.key, trouble.severity, trouble.text, now)
            self._keep(alarm.id, [*(other for other in self._standing.alarms if other.key != alarm.key), alarm])

    def withdraw(self, key: str) -> None:
        with self._lock:
            self._reported.pop(key, None)

    def update(self, troubles: Iterable[Trouble], now: datetime, complete: bool) -> None:
        """Unless these are all that there are, no alarm is taken to be over."""
        with self._lock:
            present = {trouble.key: trouble for trouble in troubles} | self._reported
            self._first_seen = {key: min(self._first_seen.get(key, now), now) for key in present}
            alarms, last_id = {alarm.key: alarm for alarm in self._standing.alarms}, self._standing.last_id
            for key, alarm in list(alarms.items()):
                if complete and alarm.active and key not in present:
                    self._store.add_event(now, DAEMON, "alarm over", alarm.text)
                    alarms[key] = replace(alarm, active=False)
            for key, trouble in present.items():
                lasted = (now - self._first_seen[key]).total_seconds() >= trouble.delay_seconds
                if lasted and not (key in alarms and alarms[key].active):
                    self._store.add_event(now, DAEMON, "alarm", trouble.text)
                    alarms[key] = Alarm(last_id := last_id + 1, key, trouble.severity, trouble.text, now)
            self._keep(last_id, alarms.values())

    def acknowledge(self, number: int, who: str, now: datetime) -> Alarm | None:
        """None if no such alarm stands."""
        with self._lock:
            alarm = next((alarm for alarm in self._standing.alarms if alarm.id == number), None)
            if alarm is None or alarm.acknowledged_by:
                return alarm
            self._store.add_event(now, who, "acknowledged", alarm.text)
            seen = replace(alarm, acknowledged_by=who)
            self._keep(self._standing.last_id, [seen if other is alarm else other for other in self._standing.alarms])
            return seen

    def _keep(self, last_id: int, alarms: Iterable[Alarm]) -> None:
        kept = tuple(a for a in alarms if a.active or not (a.acknowledged_by or a.id <= last_id - MOST_ALARMS))
        if (standing := Standing(last_id, kept)) != self._standing:
            self._standing = standing
            self._store.remember("alarms", standing)
