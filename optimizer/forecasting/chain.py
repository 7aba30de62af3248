"""The Markov chain of PV output, and how it goes on learning."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np

from config.site.weather import HIGHEST_INDEX, Weather
from optimizer.arrays import Reals

# Each row of the site file's transitions counts for this many observations.
PRIOR_OBSERVATIONS = 20
# Its levels weigh as much as this many steps whose clear sky gives the full rating.
PRIOR_WEIGHT = 10
# Of daylight: about three weeks.
HALF_LIFE = timedelta(hours=250)
# With less sun than this under a clear sky, as a share of the rating, the ratio to it is mostly noise.
LEAST_CLEAR_SKY = 0.05
# Where the site file has no ranges: from no sun to what the edge of a cloud adds to a clear sky.
CLOUD_EDGE = 1.4
Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Learned:
    """It belongs to the levels that it was learned with."""

    levels: tuple[float, ...]
    # How often each transition was seen, with the older times counting for less.
    counts: Rows
    # From each state, how far the next step has lately gone below the site file's range, and above it.
    beyond: Rows
    # For each state, the sum of its steps' weights, and of their weighted indices. They fade as the counts do.
    sums: Rows = ()
    # For each hour of the day in UTC, the number of its steps and the sum of their indices. They fade too.
    hours: Rows = ()


@dataclass(frozen=True)
class Chain:
    weather: Weather
    learned: Learned

    @classmethod
    def of(cls, weather: Weather, learned: Learned | None = None) -> "Chain":
        levels, states = tuple(weather.levels), len(weather.levels)
        fresh = Learned(levels, ((0.0,) * states,) * states, ((0.0, 0.0),) * states)
        return cls(weather, learned if learned and learned.levels == levels else fresh)

    @cached_property
    def levels(self) -> tuple[float, ...]:
        """So a clear sky that is set too high or too low, or a season's haze, is made up for."""
        sums = self.learned.sums or ((0.0, 0.0),) * len(self.weather.levels)
        stated = zip(self.weather.levels, sums, strict=True)
        return tuple(level + (total - level * weight) / (PRIOR_WEIGHT + weight) for level, (weight, total) in stated)

    @cached_property
    def transitions(self) -> Reals:
        weights: Reals = PRIOR_OBSERVATIONS * np.array(self.weather.transitions) + self.learned.counts
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    @cached_property
    def ranges(self) -> Reals:
        """From each state, the least and the most that the next step may bring."""
        return np.asarray(np.clip(self._stated_ranges + np.array(self.learned.beyond) * [-1, 1], 0, HIGHEST_INDEX))

    @cached_property
    def usual_chances(self) -> Reals:
        """What to assume before the sun has been seen."""
        return np.asarray(np.linalg.matrix_power(self.transitions, 1000).mean(axis=0))

    def usual_index(self, moment: datetime) -> float:
        """At that time of day. The chain cannot say: shade, haze and afternoon clouds come at their own hours."""
        return self._usual_by_hour[moment.astimezone(UTC).hour]

    def nearest_state(self, clear_sky_index: float) -> int:
        levels = self.levels
        return min(range(len(levels)), key=lambda state: abs(levels[state] - clear_sky_index))

    def having_seen(self, before: float, after: float, clear_sky: float, step: timedelta) -> "Chain":
        """The clear-sky indices of two steps in a row, and the clear-sky output of the second."""
        kept, state = 0.5 ** (step / HALF_LIFE), self.nearest_state(before)
        counts, beyond = kept * np.array(self.learned.counts), kept * np.array(self.learned.beyond)
        counts[state, self.nearest_state(after)] += 1
        sums = kept * np.array(self.learned.sums or np.zeros_like(beyond))
        sums[self.nearest_state(after)] += clear_sky**2, clear_sky**2 * after
        low, high = self._stated_ranges[state]
        beyond[state] = np.maximum(beyond[state], [low - after, after - high])
        learned = replace(self.learned, counts=as_rows(counts), beyond=as_rows(beyond), sums=as_rows(sums))
        return Chain(self.weather, learned)

    def having_had(self, start: datetime, index: float, step: timedelta) -> "Chain":
        """One step's clear-sky index."""
        hours = 0.5 ** (step / HALF_LIFE) * self._hours
        hours[start.astimezone(UTC).hour] += 1, index
        return Chain(self.weather, replace(self.learned, hours=as_rows(hours)))

    @property
    def _hours(self) -> Reals:
        return np.array(self.learned.hours) if self.learned.hours else np.zeros((24, 2))

    @cached_property
    def _usual_by_hour(self) -> list[float]:
        """An hour that has seldom been seen is like the whole day, and a new site's day is what its chain says."""
        (counts, totals), by_the_chain = self._hours.T, self.usual_chances @ self.levels
        all_day = (PRIOR_OBSERVATIONS * by_the_chain + totals.sum()) / (PRIOR_OBSERVATIONS + counts.sum())
        by_hour: list[float] = ((PRIOR_OBSERVATIONS * all_day + totals) / (PRIOR_OBSERVATIONS + counts)).tolist()
        return by_hour

    @property
    def _stated_ranges(self) -> Reals:
        levels = self.weather.levels
        return np.array(self.weather.ranges or [[0.0, CLOUD_EDGE * max(levels)]] * len(levels))


def as_rows(matrix: Reals) -> Rows:
    return tuple(map(tuple, matrix.tolist()))
