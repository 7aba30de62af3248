"""The coming steps' PV states: the chain, drawn towards what was last measured and towards a weather forecast."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from optimizer.arrays import Reals
from optimizer.forecasting.chain import Chain, as_rows
from optimizer.step import Sky, Step

HOUR = timedelta(hours=1)
SMOOTHING_HALF_LIFE = timedelta(minutes=30)
# After the first hour, what was measured fades with this half-life, and a forecast takes over with the next.
MEMORY_HOURS, TAKEOVER_HOURS = 2.0, 1.0
TRUST_IN_FORECAST = 0.85
# The chain forgets within hours, while weather lasts for days. So much of the smoothed index's departure from the usual
# lasts, with this half-life in hours; and so much of that of the last hours of sun.
LASTING = ((0.55, 2.2), (0.35, 36.0))
LATELY_SUN_HOURS = 1.5
# Those two parts together are halved in about this time.
WEATHER_HALF_LIFE = timedelta(hours=4)
# Leaves every state possible.
STEEPEST_TILT = 6.0
# Scattered light can give this much more than any ratio to a low sun says, as a share of the rating.
SCATTERED = 0.02
# Keeps the levels in their order.
APART = 1e-3


@dataclass(frozen=True)
class SkyObservation:
    """The clear-sky index of the step that was last seen."""

    step: datetime
    index: float
    smoothed: float
    lately: float
    # What is usual in the hours that `lately` covers.
    usually: float | None = None

    @classmethod
    def after(
        cls, before: "SkyObservation | None", step: datetime, index: float, sun_hours: float, usual: float
    ) -> "SkyObservation":
        """`sun_hours` is the step's clear-sky energy, in hours at the rating, and `usual` its usual index."""
        if before is None or before.step > step:
            return cls(step, index, index, index, usual)
        smoothed = index + 0.5 ** ((step - before.step) / SMOOTHING_HALF_LIFE) * (before.smoothed - index)
        kept = 0.5 ** (sun_hours / LATELY_SUN_HOURS)
        usually = usual + kept * ((before.usually or usual) - usual)
        return cls(step, index, smoothed, index + kept * (before.lately - index), usually)

    def departure(self, hours_ahead: float, usual: float) -> float:
        """By how much the index is expected to be above the usual one then. `usual` is that of its own step."""
        parts = zip((self.smoothed - usual, self.lately - (self.usually or usual)), LASTING, strict=True)
        return sum(share * 0.5 ** (hours_ahead / hours) * seen for seen, (share, hours) in parts)

    def likeliest(self, hours_ahead: float) -> float:
        """Output above clear sky does not last, and within the hour a single step says less than the last few."""
        lasting = min(self.index, 1) + 0.3 * max(self.index - 1, 0)
        in_an_hour = 0.7 * lasting + 0.25 * self.smoothed + 0.05 * 0.9
        return self.index + min(hours_ahead, 1) * (in_an_hour - self.index)


def skies(
    chain: Chain,
    observation: SkyObservation | None,
    steps: Sequence[Step],
    base: timedelta,
    forecast: Sequence[float] = (),
) -> Iterator[Sky]:
    """`forecast` is the clear-sky index that is expected in each step, NaN where there is none."""
    count, first = len(chain.weather.levels), steps[0].time
    observation = observation if observation and observation.step <= first else None
    chances = np.eye(count)[chain.nearest_state(observation.index)] if observation else chain.usual_chances
    seen = min(observation.step, first - base) if observation else first - base
    slowed = _slowed(chain.transitions, base)
    for t, step in enumerate(steps):
        length = timedelta(minutes=step.minutes)
        told = t < len(forecast) and not math.isnan(forecast[t])
        transitions = chain.transitions if told or step.time < first + HOUR else slowed
        moves = np.linalg.matrix_power(transitions, (length if t else first + length - base - seen) // base)
        moves = moves if t else np.tile(chances @ moves, (count, 1))
        hours = (step.time + (length - base) / 2 - seen) / HOUR if observation else math.inf
        levels = _anchored(np.array(chain.levels), chances @ moves, observation, hours)
        mean = own = float(chances @ moves @ levels)
        if hours > 0.5:
            mean = chain.usual_index(step.time)
            mean += observation.departure(hours, chain.usual_index(observation.step)) if observation else 0
        if told:
            mean += TRUST_IN_FORECAST * (1 - 0.5 ** (hours / TAKEOVER_HOURS)) * (forecast[t] - mean)
        tilted = moves if mean == own else _tilted(moves, chances, levels, mean)
        # Within the hour the measurement is the best guess, so only a forecast may move the median off it.
        if told or hours > 1 or median_state(levels, chances @ tilted) == median_state(levels, chances @ moves):
            moves = tilted
        chances = chances @ moves
        low, high = chain.ranges[:, 0].min(), chain.ranges[:, 1].max()
        if observation and step.time + length - seen <= 2 * base:
            low, high = chain.ranges[chain.nearest_state(observation.index)]
        high = max(high, levels.max()) + SCATTERED / max(step.pv_clear_sky, SCATTERED)
        extremes = float(max(min(low, levels[chances > 0].min() - APART), 0)), float(high)
        yield Sky(tuple(levels.tolist()), as_rows(moves), extremes)


def median_state(levels: Reals, chances: Reals) -> int:
    order = np.argsort(levels)
    return int(order[np.searchsorted(np.cumsum(chances[order]), 0.5)])


def _slowed(transitions: Reals, base: timedelta) -> Reals:
    """Passing clouds make most of a chain's moves. Over hours they would average out, and no day would be dull."""
    persistence = np.sort(np.abs(np.linalg.eigvals(transitions)))[:-1].max(initial=0)
    wanted = 0.5 ** (base / WEATHER_HALF_LIFE)
    moving = (1 - wanted) / (1 - min(persistence, wanted))
    return np.asarray(moving * transitions + (1 - moving) * np.eye(len(transitions)))


def _anchored(levels: Reals, chances: Reals, observation: SkyObservation | None, hours: float) -> Reals:
    """A few levels are coarse. The median state's is moved to the likeliest output, and the others make way."""
    if observation is None:
        return levels
    median, ranks = median_state(levels, chances), np.argsort(np.argsort(levels))
    level = levels[median] + 0.5 ** (max(hours - 1, 0) / MEMORY_HOURS) * (observation.likeliest(hours) - levels[median])
    bounds = max(level, APART * (ranks[median] + 1)) + APART * (ranks - ranks[median])
    below, above = np.minimum(levels, bounds), np.maximum(levels, bounds)
    return np.asarray(np.where(ranks < ranks[median], below, np.where(ranks > ranks[median], above, bounds)))


def _tilted(moves: Reals, chances: Reals, levels: Reals, mean: float) -> Reals:
    """The least change of the chances that gives this mean, by Newton's method."""
    tilt, tilted = 0.0, moves
    for _ in range(3):
        means = tilted @ levels
        slope = max(float(chances @ (tilted @ levels**2 - means**2)), 0.01)
        tilt = min(max(tilt + float(mean - chances @ means) / slope, -STEEPEST_TILT), STEEPEST_TILT)
        tilted = moves * np.exp(tilt * levels)
        tilted /= tilted.sum(axis=1, keepdims=True)
    return tilted
