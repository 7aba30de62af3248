"""Begins, times and ends the sequences, as the plant and the operator ask, and gives the breaker its orders."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from adapters.storage.store import Store
from config.devices.grid import CLOSE, OPEN, RESET, Grid
from config.site.transitions import SequenceName
from daemon.history.wear import Wear
from daemon.operations.overrides import DAEMON, Overrides
from daemon.supervision.guard import Leave
from daemon.supervision.refusals import Refusal
from daemon.supervision.responses import Writes
from daemon.supervision.synchronism import utility_is_healthy
from daemon.supervision.transitions.black_start import BlackStart
from daemon.supervision.transitions.breaker_memory import BreakerMemory
from daemon.supervision.transitions.islanding import Forming, Islanding
from daemon.supervision.transitions.pickup import Pickup
from daemon.supervision.transitions.reconnection import Reclose, Reconnection
from daemon.supervision.transitions.sequence import Seen, Sequence, Steering
from optimizer.command import Command

SEQUENCES: tuple[type[Sequence], ...] = (Islanding, Forming, BlackStart, Reclose, Reconnection)
RETRY_SECONDS = 120.0
# A relay may drop an order that it cannot carry out at once.
REPEAT_SECONDS = 10.0


@dataclass(frozen=True)
class SequenceStatus:
    """Field names are the API's."""

    name: SequenceName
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
    def __init__(self, files: SiteFiles, grid: Grid, store: Store, overrides: Overrides, now: float) -> None:
        self._files, self._grid, self._store, self._overrides = files, grid, store, overrides
        self.breaker = store.recall("breaker", BreakerMemory) or BreakerMemory()
        self._running: dict[SequenceName, Sequence] = {}
        self._steps: dict[SequenceName, SequenceStatus] = {}
        # Each stands until its sequence has come to its end, or is no longer due.
        self.failures: dict[SequenceName, Failure] = {}
        self._pickup, self._commands = Pickup(), 0
        self._healthy_since: float | None = None
        self._polled_at, self._poll_seconds = now, files.site.control.poll_seconds
        self._ordered_at = dict.fromkeys((OPEN, CLOSE, RESET), -math.inf)
        # The relay may be waiting to close. After a restart that is not known.
        self.close_is_pending = True
        # The loads that were opened only because the site was dead.
        self.opened_in_the_dark: frozenset[str] = frozenset()

    @property
    def steps(self) -> list[SequenceStatus]:
        return list(self._steps.values())

    @property
    def awaits_a_plan(self) -> bool:
        run = self._running.get("black_start")
        return run is not None and run.began_under == self._commands

    def begin_command(self) -> None:
        self._commands += 1

    def watch(self, view: View, now: float) -> None:
        """At each poll, also while nothing is written."""
        relay = view.snapshot.of(self._grid)
        if relay is None:
            # One missed poll does not begin the wait anew.
            self._healthy_since = self._healthy_since if view.grids_known else None
            return
        is_healthy = utility_is_healthy(self._files.site, self._files.network, relay)
        if not (is_healthy and view.islanded):
            self._healthy_since = None
        elif self._healthy_since is None:
            self._healthy_since = now
        is_opening = bool(self._running.keys() & {"islanding", "black_start"})
        breaker = self.breaker.after(relay, is_healthy, is_opening, view.snapshot.time)
        is_being_reset = now - self._ordered_at[RESET] < REPEAT_SECONDS
        self._remember(breaker.after_lockout() if relay["lockout"] and not is_being_reset else breaker)
        self.close_is_pending &= not relay["closed"]

    def steer(
        self, view: View, command: Command | None, wear: Wear, refusals: frozenset[Refusal], now: float
    ) -> Steering:
        elapsed_seconds, self._polled_at = now - self._polled_at, now
        if elapsed_seconds >= view.site.control.poll_seconds:
            self._poll_seconds = min(elapsed_seconds, view.site.control.watchdog_seconds)
        if not view.grids_known:
            self.stop(view.snapshot.time, "the breaker cannot be seen")
            return Steering()
        seen = Seen(
            view,
            self._grid,
            view.known([self._grid])[self._grid.name],
            command,
            self._commands,
            self._overrides.in_force,
            wear,
            refusals,
            self.breaker,
            None if self._healthy_since is None else now - self._healthy_since,
            self._poll_seconds,
        )
        asked = {kind.name: self._run(kind, seen, elapsed_seconds, now) for kind in SEQUENCES}
        self.opened_in_the_dark = asked["black_start"].shed
        steering = self._pickup.steering(seen, now)
        for each in asked.values():
            steering |= each
        may_close = seen.healthy_seconds is not None and seen.in_force.orders.may_reconnect
        leave = Leave(may_close, may_reclose=self.breaker.recloses < self._grid.max_recloses)
        return replace(steering, order=self._order_due(steering.order, seen, now), leave=leave)

    def stop(self, time: datetime, why: str) -> None:
        for name in list(self._running):
            self._end(name, time, f"stopped: {why}")
        self.failures = {}

    def writing(self, writes: Writes, view: View, now: float) -> None:
        """Before an order is sent, so that a crash cannot leave it unrecorded."""
        for order in writes.get(self._grid.name, {}):
            self._ordered_at[order] = now
            self.close_is_pending |= order == CLOSE
            if order == OPEN and not view.islanded:
                self._remember(replace(self.breaker, may_close=True))
            if order == RESET and view.known([self._grid])[self._grid.name]["lockout"]:
                self._remember(self.breaker.after_reclose())

    def wrote(self, writes: Writes, failures: Mapping[str, object]) -> None:
        if OPEN in writes.get(self._grid.name, {}) and not failures.get(self._grid.name, "no_answer"):
            self.close_is_pending = False
            self._ordered_at[CLOSE] = -math.inf

    def _run(self, kind: type[Sequence], seen: Seen, elapsed_seconds: float, now: float) -> Steering:
        name, action, time = kind.name, seen.in_force.action_on(kind.name), seen.view.snapshot.time
        if name not in self._running:
            if not self._may_begin(kind, seen, now):
                return Steering()
            self._running[name], elapsed_seconds = kind(self._commands), 0.0
        run = self._running[name]
        if action == "abort" or (action != "hold" and run.is_called_off(seen)):
            self._end(name, time, "aborted" if action == "abort" else "called off")
            return Steering()
        step = run.step_after(0.0 if action == "hold" else elapsed_seconds, seen)
        if step is None:
            self.failures.pop(name, None)
            self._end(name, time, "done")
            return Steering()
        if run.is_overdue(step, seen):
            self.failures[name] = Failure(step.failure or "", now + RETRY_SECONDS, seen.in_force.last_id)
            self._end(name, time, f"failed: {step.failure}")
            return Steering()
        self._show(SequenceStatus(name, step.name, time, held=action == "hold"))
        return run.hold() if action == "hold" else run.act(step)

    def _may_begin(self, kind: type[Sequence], seen: Seen, now: float) -> bool:
        action = seen.in_force.action_on(kind.name)
        if not kind.is_due(seen) or action == "abort":
            self.failures.pop(kind.name, None)
            return False
        failure = self.failures.get(kind.name)
        asked = seen.in_force.steering(kind.name)
        return failure is None or now >= failure.retry_at or (asked is not None and asked.id > failure.last_id)

    def _order_due(self, order: str | None, seen: Seen, now: float) -> str | None:
        """A closing that is no longer wanted is withdrawn, or the relay would carry it out at some later time."""
        if self.close_is_pending and order != CLOSE and seen.view.islanded:
            return OPEN
        return order if order and now - self._ordered_at[order] >= REPEAT_SECONDS else None

    def _show(self, status: SequenceStatus) -> None:
        shown = self._steps.get(status.name)
        if shown is None or (shown.step, shown.held) != (status.step, status.held):
            self._steps[status.name] = status
            self._record(status.since, f"{status.name}: {status.step}{' (held)' * status.held}")

    def _end(self, name: SequenceName, time: datetime, outcome: str) -> None:
        del self._running[name]
        self._steps.pop(name, None)
        self._record(time, f"{name} {outcome}")
        if outcome == "done" and name != "islanding":
            self._overrides.end_start(name)

    def _record(self, time: datetime, detail: str) -> None:
        self._store.add_event(time, DAEMON, "sequence", detail)

    def _remember(self, breaker: BreakerMemory) -> None:
        if breaker != self.breaker:
            self.breaker = breaker
            self._store.remember("breaker", breaker)
