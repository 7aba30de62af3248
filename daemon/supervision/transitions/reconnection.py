"""Returning to the grid, also after a fault."""

from collections.abc import Iterator

from config.devices.grid import CLOSE, RESET
from daemon.supervision.synchronism import is_matched
from daemon.supervision.transitions.sequence import SWITCHING_SECONDS, Seen, Sequence, Steering, Step

# A dark site has no source that could disturb the utility, and an operator has looked at it herself.
SHORT_WAIT_SECONDS = 10.0
MATCHING_SECONDS = 180.0
# Several turns at the least slip that is worth the name.
CLOSING_SECONDS = 120.0


class Reconnection(Sequence):
    name = "reconnection"

    @classmethod
    def is_due(cls, seen: Seen) -> bool:
        return seen.view.islanded and not seen.island_is_wanted and not seen.relay["lockout"]

    def is_called_off(self, seen: Seen) -> bool:
        return seen.view.islanded and not self.is_due(seen)

    def steps(self, seen: Seen) -> Iterator[Step]:
        if not seen.view.islanded:
            return
        is_started = seen.in_force.action_on(self.name) == "start"
        yield Step("waiting for an operator", seen.breaker.may_close or is_started, only_waits=True)
        yield from _waits_for_the_utility(seen, is_started)
        yield Step("resetting the relay", not seen.relay.get("tripped"), _reset, SWITCHING_SECONDS, "its trip stands")
        synchronise, unmatched = Steering(synchronise=True), "voltage and frequency do not come near the utility's"
        yield Step("matching the utility", is_matched(seen.view), lambda: synchronise, MATCHING_SECONDS, unmatched)
        close = synchronise | Steering(order=CLOSE)
        yield Step("closing the breaker", False, lambda: close, CLOSING_SECONDS, "the breaker does not close")


class Reclose(Sequence):
    """It only resets the lockout. The reconnection then closes the breaker."""

    name = "reclose"

    @classmethod
    def is_due(cls, seen: Seen) -> bool:
        return seen.view.islanded and bool(seen.relay["lockout"])

    def steps(self, seen: Seen) -> Iterator[Step]:
        if not self.is_due(seen):
            return
        yield Step("waiting for a reset at the relay", seen.breaker.recloses < seen.grid.max_recloses, only_waits=True)
        yield from _waits_for_the_utility(seen, seen.in_force.action_on(self.name) == "start")
        yield Step("resetting the lockout", False, _reset, SWITCHING_SECONDS, "the lockout stands")


def _waits_for_the_utility(seen: Seen, is_started: bool) -> Iterator[Step]:
    wait_seconds = seen.view.site.transitions.utility_healthy_seconds
    if is_started or seen.view.dead:
        wait_seconds = min(wait_seconds, SHORT_WAIT_SECONDS)
    is_healthy = seen.healthy_seconds is not None and seen.healthy_seconds >= wait_seconds
    yield Step("waiting for a healthy utility", is_healthy, only_waits=True)
    yield Step("waiting for the utility's leave", seen.in_force.orders.may_reconnect, only_waits=True)


def _reset() -> Steering:
    return Steering(order=RESET)
