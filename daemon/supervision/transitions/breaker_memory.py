"""Why a breaker is open. One that a person or a fault has opened is not the daemon's to close."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from config.devices.points import Values

# A breaker that has stayed closed for so long is taken to have cleared its fault.
RECLAIM = timedelta(minutes=10)


@dataclass(frozen=True)
class BreakerMemory:
    closed: bool = True
    closed_at: datetime | None = None
    may_close: bool = False
    # Since the breaker last stayed closed.
    recloses: int = 0
    # A tie that the daemon has closed, and so may open again.
    is_ours: bool = False

    def after(self, relay: Values, utility_is_healthy: bool, is_opening: bool, now: datetime) -> "BreakerMemory":
        """The cause is judged once, when it is first seen open. A later outage makes no open breaker ours."""
        if relay["closed"]:
            closed_at = min(self.closed_at or now, now)
            recloses = self.recloses if now - closed_at < RECLAIM else 0
            return BreakerMemory(True, closed_at, self.may_close and is_opening, recloses, self.is_ours)
        lost_the_utility = self.closed and (bool(relay.get("tripped")) or not utility_is_healthy)
        is_ours = self.is_ours and not self.closed
        return BreakerMemory(False, None, self.may_close or lost_the_utility, self.recloses, is_ours)

    def after_lockout(self) -> "BreakerMemory":
        return replace(self, may_close=False)

    def after_reclose(self) -> "BreakerMemory":
        return replace(self, may_close=True, recloses=self.recloses + 1)
