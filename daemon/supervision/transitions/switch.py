"""One breaker that the daemon operates: what is remembered of it, and when an order is due."""

import math
from dataclasses import replace

from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from adapters.storage.store import Store
from config.devices.grid import Grid
from config.devices.points import CLOSE, OPEN, ORDERS, RESET
from config.devices.relay import Switchgear
from daemon.supervision.synchronism import utility_is_healthy
from daemon.supervision.transitions.breaker_memory import BreakerMemory

# A relay may drop an order that it cannot carry out at once.
REPEAT_SECONDS = 10.0


class Switch:
    def __init__(self, files: SiteFiles, device: Switchgear, store: Store) -> None:
        self._files, self.device, self._store = files, device, store
        self._key = f"breaker {device.name}"
        self._is_tie = device.name in files.site.ties
        self.memory = store.recall(self._key, BreakerMemory) or BreakerMemory(closed=not self._is_tie)
        self._ready_since: float | None = None
        self._ordered_at = dict.fromkeys(ORDERS, -math.inf)
        # The relay may be waiting to close. After a restart that is not known.
        self.close_is_pending = True

    def ready_seconds(self, now: float) -> float | None:
        return None if self._ready_since is None else now - self._ready_since

    def watch(self, view: View, is_opening: bool, now: float) -> None:
        """At each poll, also while nothing is written."""
        device, files = self.device, self._files
        if (relay := view.snapshot.of(device)) is None:
            # One missed poll does not begin the wait anew.
            self._ready_since = self._ready_since if view.trusted([device]) else None
            return
        is_healthy = not isinstance(device, Grid) or utility_is_healthy(files.site, files.network, device, relay)
        is_being_reset = now - self._ordered_at[RESET] < REPEAT_SECONDS
        if relay["closed"] or not is_healthy:
            self._ready_since = None
        elif self._ready_since is None:
            self._ready_since = now
        memory = self.memory.after(relay, is_healthy, is_opening, view.snapshot.time)
        self._remember(memory.after_lockout() if relay["lockout"] and not is_being_reset else memory)
        self.close_is_pending &= not relay["closed"]
        # An order that has been carried out holds up no later one.
        self._ordered_at[CLOSE if relay["closed"] else OPEN] = -math.inf
        if not (relay["lockout"] or relay.get("tripped")):
            self._ordered_at[RESET] = -math.inf

    def order_due(self, order: str | None, view: View, now: float) -> str | None:
        """A closing that is no longer wanted is withdrawn, or the relay would carry it out at some later time."""
        if order != CLOSE and self.must_withdraw(view):
            return OPEN
        return order if order and now - self._ordered_at[order] >= REPEAT_SECONDS else None

    def must_withdraw(self, view: View) -> bool:
        relay = view.snapshot.of(self.device)
        return self.close_is_pending and relay is not None and not relay["closed"]

    def writing(self, order: str, view: View, now: float) -> None:
        """Before an order is sent, so that a crash cannot leave it unrecorded."""
        relay = view.known([self.device])[self.device.name]
        self._ordered_at[order] = now
        self.close_is_pending |= order == CLOSE
        if order == OPEN and relay["closed"]:
            self._remember(replace(self.memory, may_close=True))
        if order == CLOSE and self._is_tie:
            self._remember(replace(self.memory, is_ours=True))
        if order == RESET and relay["lockout"]:
            self._remember(self.memory.after_reclose())
            # A lockout that stands is given its pause again.
            self._ready_since = self._ready_since if isinstance(self.device, Grid) else now

    def opening_was_taken(self) -> None:
        self.close_is_pending = False
        self._ordered_at[CLOSE] = -math.inf
        if not self.memory.closed:
            self._remember(replace(self.memory, is_ours=False))

    def _remember(self, memory: BreakerMemory) -> None:
        if memory != self.memory:
            self.memory = memory
            self._store.remember(self._key, memory)
