"""Begins, times and ends the sequences, as the plant and the operator ask."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from adapters.storage.store import Store
from config.site.transitions import SequenceName
from daemon.operations.overrides import DAEMON, Overrides
from daemon.supervision.transitions.sequence import Place, Seen, Sequence, Steering

RETRY_SECONDS = 120.0


class Run(NamedTuple):
    name: SequenceName
    # The breaker, or a device in the part of the network. Empty on a site that has only one place.
    place: str

    @property
    def at(self) -> str:
        return f" at {self.place}" if self.place else ""


@dataclass(frozen=True)
class SequenceStatus:
    """Field names are the API's."""

    name: SequenceName
    place: str
    step: str
    since: datetime
    held: bool


@dataclass(frozen=True)
class Failure:
    cause: str
    retry_at: float
    # Of the last override at that time. A later start need not wait.
    last_id: int


class Runner:
    def __init__(self, store: Store, overrides: Overrides) -> None:
        self._store, self._overrides = store, overrides
        self.running: dict[Run, Sequence[Any]] = {}
        self._steps: dict[Run, SequenceStatus] = {}
        # Each stands until its sequence has come to its end, or is no longer due.
        self.failures: dict[Run, Failure] = {}
        self._stepped: set[Run] = set()

    @property
    def steps(self) -> list[SequenceStatus]:
        return list(self._steps.values())

    def step(self, kind: type[Sequence[Place]], place: str, seen: Place, seconds: float, now: float) -> Steering:
        """`seconds` have passed since the last poll."""
        key, action, time = Run(kind.name, place), seen.in_force.action_on(kind.name), seen.view.snapshot.time
        self._stepped.add(key)
        if key not in self.running:
            if not self._may_begin(key, kind.is_due(seen), seen, now):
                return Steering()
            self.running[key], seconds = kind(seen.commands), 0.0
        run = self.running[key]
        if action == "abort" or (action != "hold" and run.is_called_off(seen)):
            self._end(key, time, "aborted" if action == "abort" else "called off")
            return Steering()
        step = run.step_after(0.0 if action == "hold" else seconds, seen)
        if step is None:
            self.failures.pop(key, None)
            self._end(key, time, "done")
            return Steering()
        if run.is_overdue(step, seen):
            self.failures[key] = Failure(step.failure or "", now + RETRY_SECONDS, seen.in_force.last_id)
            self._end(key, time, f"failed: {step.failure}")
            return Steering()
        self._show(key, SequenceStatus(*key, step.name, time, held=action == "hold"))
        return run.hold() if action == "hold" else run.act(step)

    def stop_the_rest(self, time: datetime, why: str) -> None:
        """Those that have not been stepped since it was last called."""
        for key in [key for key in self.running if key not in self._stepped]:
            self._end(key, time, f"stopped: {why}")
        self.failures = {key: failure for key, failure in self.failures.items() if key in self._stepped}
        self._stepped = set()

    def _may_begin(self, key: Run, is_due: bool, seen: Seen, now: float) -> bool:
        if not is_due or seen.in_force.action_on(key.name) == "abort":
            self.failures.pop(key, None)
            return False
        failure, asked = self.failures.get(key), seen.in_force.steering(key.name)
        return failure is None or now >= failure.retry_at or (asked is not None and asked.id > failure.last_id)

    def _show(self, key: Run, status: SequenceStatus) -> None:
        shown = self._steps.get(key)
        if shown is None or (shown.step, shown.held) != (status.step, status.held):
            self._steps[key] = status
            self._record(status.since, f"{key.name}{key.at}: {status.step}{' (held)' * status.held}")

    def _end(self, key: Run, time: datetime, outcome: str) -> None:
        del self.running[key]
        self._steps.pop(key, None)
        self._record(time, f"{key.name}{key.at} {outcome}")
        is_the_last = all(other.name != key.name for other in self.running)
        if outcome == "done" and key.name != "islanding" and is_the_last:
            self._overrides.end_start(key.name)

    def _record(self, time: datetime, detail: str) -> None:
        self._store.add_event(time, DAEMON, "sequence", detail)
