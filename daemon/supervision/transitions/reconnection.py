"""Returning to the grid, and resetting a breaker after a fault."""

from collections.abc import Iterator
from dataclasses import dataclass

from config.devices.grid import Grid
from config.devices.points import CLOSE, RESET
from daemon.supervision.synchronism import difference_at, is_matched
from daemon.supervision.transitions.sequence import SWITCHING_SECONDS, AtSwitch, Sequence, Steering, Step

# A dark site has no source that could disturb the utility, and an operator has looked at it herself.
SHORT_WAIT_SECONDS = 10.0
MATCHING_SECONDS = 180.0
# Several turns at the least slip that is worth the name.
CLOSING_SECONDS = 120.0


@dataclass(frozen=True)
class AtGrid(AtSwitch):
    device: Grid

    def has_waited(self, is_started: bool) -> bool:
        wait_seconds = self.view.site.transitions.utility_healthy_seconds
        if is_started or self.view.dead:
            wait_seconds = min(wait_seconds, SHORT_WAIT_SECONDS)
        return self.ready_seconds is not None and self.ready_seconds >= wait_seconds

    @property
    def is_about_to_close(self) -> bool:
        """Whether it waits for nothing but the network."""
        action = self.in_force.action_on("reconnection")
        is_ours = (self.memory.may_close or action == "start") and action not in ("hold", "abort")
        is_allowed = self.has_waited(action == "start") and self.in_force.orders.may_reconnect
        return Reconnection.is_due(self) and is_ours and is_allowed


class Reconnection(Sequence[AtGrid]):
    name = "reconnection"

    @classmethod
    def is_due(cls, seen: AtGrid) -> bool:
        return seen.is_open and not seen.island_is_wanted and not seen.relay["lockout"]

    def is_called_off(self, seen: AtGrid) -> bool:
        return seen.is_open and not self.is_due(seen)

    def steps(self, seen: AtGrid) -> Iterator[Step]:
        if not seen.is_open:
            return
        is_started = seen.in_force.action_on(self.name) == "start"
        yield Step("waiting for an operator", seen.memory.may_close or is_started, only_waits=True)
        yield from _waits_for_the_utility(seen, is_started)
        yield reset_of_a_trip(seen)
        yield Step("waiting for a tie to open", not seen.would_parallel, only_waits=True)
        difference = difference_at(seen.view, seen.device)
        synchronise = Steering(synchronise={seen.device.name: difference} if difference else {})
        unmatched = "voltage and frequency do not come near the utility's"
        matched = is_matched(seen.view, seen.device)
        yield Step("matching the utility", matched, lambda: synchronise, MATCHING_SECONDS, unmatched)
        yield closing(seen, synchronise)


class Reclose(Sequence[AtSwitch]):
    """It only resets the lockout. Another sequence then closes the breaker."""

    name = "reclose"

    @classmethod
    def is_due(cls, seen: AtSwitch) -> bool:
        return seen.is_open and bool(seen.relay["lockout"])

    def steps(self, seen: AtSwitch) -> Iterator[Step]:
        if not self.is_due(seen):
            return
        is_started = seen.in_force.action_on(self.name) == "start"
        may_reset = seen.memory.recloses < seen.device.max_recloses
        yield Step("waiting for a reset at the relay", may_reset, only_waits=True)
        if isinstance(seen, AtGrid):
            yield from _waits_for_the_utility(seen, is_started)
        else:
            has_waited = (seen.ready_seconds or 0) >= seen.view.site.transitions.reclose_seconds
            yield Step("waiting for the fault to clear", has_waited or is_started, only_waits=True)
        yield Step("resetting the lockout", False, lambda: seen.order(RESET), SWITCHING_SECONDS, "the lockout stands")


def reset_of_a_trip(seen: AtSwitch) -> Step:
    is_clear = not seen.relay.get("tripped")
    return Step("resetting the relay", is_clear, lambda: seen.order(RESET), SWITCHING_SECONDS, "its trip stands")


def closing(seen: AtSwitch, meanwhile: Steering) -> Step:
    close = meanwhile | seen.order(CLOSE)
    return Step("closing the breaker", False, lambda: close, CLOSING_SECONDS, "the breaker does not close")


def _waits_for_the_utility(seen: AtGrid, is_started: bool) -> Iterator[Step]:
    yield Step("waiting for a healthy utility", seen.has_waited(is_started), only_waits=True)
    yield Step("waiting for the utility's leave", seen.in_force.orders.may_reconnect, only_waits=True)
