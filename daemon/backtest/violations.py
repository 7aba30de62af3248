"""How far and how long a backtest's plant was past each limit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from adapters.simulator.tally import Tally


@dataclass(frozen=True)
class Violation:
    """Of one limit. Field names are those of the JSON."""

    worst: float
    unit: str
    minutes: float
    # Past it by more than 0.002 pu or 1%.
    notable_minutes: float
    # Unbroken, within one day.
    longest_seconds: float
    longest_notable_seconds: float

    def __str__(self) -> str:
        size = f"by up to {self.worst:.3g} {self.unit} for {self.minutes:.2f} min"
        if not self.notable_minutes:
            return f"{size}, all slight"
        return f"{size}, {self.notable_minutes:.2f} min of it notable ({self.longest_notable_seconds:.0f} s on end)"


def violations_in(tally: Tally) -> dict[str, Violation]:
    return {
        limit: Violation(
            worst=excursion.worst,
            unit=excursion.peak.unit,
            minutes=excursion.seconds / 60,
            notable_minutes=excursion.notable.seconds / 60,
            longest_seconds=excursion.spells.longest_seconds,
            longest_notable_seconds=excursion.notable.longest_seconds,
        )
        for limit, excursion in tally.excursions.items()
        if excursion.peak.is_violation and excursion.seconds
    }


def combined(days: Sequence[Mapping[str, Violation]]) -> dict[str, Violation]:
    limits = sorted({limit for day in days for limit in day})
    return {limit: _total([day[limit] for day in days if limit in day]) for limit in limits}


def _total(parts: Sequence[Violation]) -> Violation:
    return Violation(
        worst=max(part.worst for part in parts),
        unit=parts[0].unit,
        minutes=sum(part.minutes for part in parts),
        notable_minutes=sum(part.notable_minutes for part in parts),
        longest_seconds=max(part.longest_seconds for part in parts),
        longest_notable_seconds=max(part.longest_notable_seconds for part in parts),
    )
