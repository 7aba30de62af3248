"""The Markov chain of PV output, and how it learns."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from config.site import Weather

# Each row of the site file's transitions counts for this many observations.
PRIOR_OBSERVATIONS = 20


@dataclass(frozen=True)
class Chain:
    weather: Weather
    # How often each (from, to) has been seen.
    counts: Mapping[tuple[int, int], int] = field(default_factory=dict)

    @property
    def transitions(self) -> tuple[tuple[float, ...], ...]:
        rows = (
            [PRIOR_OBSERVATIONS * chance + self.counts.get((before, after), 0) for after, chance in enumerate(row)]
            for before, row in enumerate(self.weather.transitions)
        )
        return tuple(tuple(weight / sum(row) for weight in row) for row in rows)

    @property
    def commonest_state(self) -> int:
        """What to assume before the sun has been seen."""
        transitions, states = self.transitions, range(len(self.weather.levels))
        chances = [1.0 for _ in states]
        for _ in range(100):
            chances = [sum(chances[before] * transitions[before][after] for before in states) for after in states]
        return max(states, key=chances.__getitem__)

    def nearest_state(self, clear_sky_index: float) -> int:
        levels = self.weather.levels
        return min(range(len(levels)), key=lambda state: abs(levels[state] - clear_sky_index))

    def having_seen(self, before: int, after: int) -> "Chain":
        return Chain(self.weather, Counter(self.counts) + Counter([(before, after)]))
