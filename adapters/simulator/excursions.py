"""The size and the time of a plant's excursions past one limit."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

from adapters.simulator.limits import Excess


@dataclass
class Spells:
    """Stretches of time. Those that touch are one spell."""

    count: int = 0
    seconds: float = 0.0
    longest_seconds: float = 0.0
    longest_from: datetime | None = None
    # Of the latest.
    since: datetime | None = None
    until: datetime | None = None

    def add(self, start: datetime, seconds: float) -> None:
        if self.since is None or start != self.until:
            self.count += 1
            self.since = start
        self.until = start + timedelta(seconds=seconds)
        self.seconds += seconds
        if (lasted := (self.until - self.since).total_seconds()) > self.longest_seconds:
            self.longest_seconds, self.longest_from = lasted, self.since


@dataclass
class Excursion:
    first: datetime
    # At the worst moment.
    peak: Excess
    peak_at: datetime
    spells: Spells = field(default_factory=Spells)
    # The part that was more than slight.
    notable: Spells = field(default_factory=Spells)

    @property
    def seconds(self) -> float:
        return self.spells.seconds

    @property
    def worst(self) -> float:
        return self.peak.amount

    def add(self, excess: Excess, start: datetime, seconds: float) -> None:
        self.spells.add(start, seconds)
        if excess.amount > excess.slight:
            self.notable.add(start, seconds)
        if excess.amount > self.peak.amount:
            self.peak, self.peak_at = excess, start
