"""Fits the chain to a measured history, and scores it on another."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from config.site.weather import HIGHEST_INDEX, Weather
from optimizer.arrays import Indices, Reals
from optimizer.forecasting.chain import LEAST_CLEAR_SKY, Chain
from optimizer.forecasting.sky import SkyObservation, median_state, skies
from optimizer.step import Step

# The share of next steps that may fall beyond each end of a state's range.
TAIL = 0.002
# A state with fewer steps than this says too little of its tails, and gets the range of all.
ENOUGH_FOR_A_RANGE = 200
LEAST_PAIRS = 100


@dataclass(frozen=True)
class PvHistory:
    """Regular steps. Powers are shares of the rating, NaN where missing or bad."""

    starts: Reals
    shares: Reals
    clear_sky: Reals
    step: timedelta

    def __getitem__(self, part: slice) -> "PvHistory":
        return PvHistory(self.starts[part], self.shares[part], self.clear_sky[part], self.step)

    @property
    def indices(self) -> Reals:
        """NaN at night too."""
        return np.where(self.clear_sky >= LEAST_CLEAR_SKY, self.shares / np.maximum(self.clear_sky, 1e-9), np.nan)

    def pairs(self, apart: int = 1) -> Indices:
        """The steps that are known, as is the one so many later."""
        known = ~np.isnan(self.indices)
        return np.flatnonzero(known[:-apart] & known[apart:])


@dataclass(frozen=True)
class Scores:
    steps: int
    log_loss: float
    frequencies_log_loss: float
    share_inside_range: float
    # One hour ahead, as shares of the rating: of the median, of the expected value, and of holding the index.
    error: float
    expected_value_error: float
    holding_error: float


def fit_weather(history: PvHistory, count: int) -> Weather:
    """Needs LEAST_PAIRS pairs."""
    indices, pairs = np.minimum(history.indices, HIGHEST_INDEX), history.pairs()
    levels = _levels(np.minimum(indices[pairs], 2), history.clear_sky[pairs] ** 2, count)
    states = _states(levels, indices)
    counts = np.full((len(levels), len(levels)), 0.5)
    np.add.at(counts, (states[pairs], states[pairs + 1]), 1)
    transitions = np.maximum(np.round(counts / counts.sum(axis=1, keepdims=True), 4), 1e-4)
    transitions[range(len(levels)), transitions.argmax(axis=1)] += 1 - transitions.sum(axis=1)
    following = (indices[pairs + 1][states[pairs] == state] for state in range(len(levels)))
    ranges = [
        np.quantile(seen if len(seen) >= ENOUGH_FOR_A_RANGE else indices[pairs], [TAIL, 1 - TAIL]) for seen in following
    ]
    return Weather(
        levels=levels.tolist(),
        transitions=transitions.round(4).tolist(),
        ranges=[[float(np.floor(100 * low) / 100), float(np.ceil(100 * high) / 100)] for low, high in ranges],
    )


def score(weather: Weather, fitted_on: PvHistory, history: PvHistory) -> Scores:
    """Steps through the history with the daemon's own forecast. The chain learns nothing on the way."""
    chain, levels, indices = Chain.of(weather), np.array(weather.levels), history.indices
    states, ahead = _states(levels, indices), timedelta(hours=1) // history.step
    frequencies = np.bincount(_states(levels, fitted_on.indices)[fitted_on.pairs()], minlength=len(levels)) + 0.5
    observation, losses, inside, errors = None, [], [], []
    for at in np.flatnonzero(~np.isnan(indices[:-ahead])):
        start = datetime.fromtimestamp(history.starts[at], UTC)
        steps = [
            Step(start + t * history.step, history.step.seconds // 60, 0, history.clear_sky[at + t], 0, 0, False)
            for t in range(ahead + 1)
        ]
        # The first step of a day, or after a gap, is planned for too.
        if observation is None or observation.step != start - history.step:
            low, high = next(skies(chain, observation, steps[:1], history.step)).extremes
            inside.append(low <= indices[at] <= high)
        sun_hours = history.clear_sky[at] * history.step.seconds / 3600
        observation = SkyObservation.after(observation, start, indices[at], sun_hours, chain.usual_index(start))
        coming = list(skies(chain, observation, steps[1:], history.step))
        if not np.isnan(indices[at + 1]):
            losses.append((coming[0].moves[0][states[at + 1]], frequencies[states[at + 1]] / frequencies.sum()))
            inside.append(coming[0].extremes[0] <= indices[at + 1] <= coming[0].extremes[1])
        if not np.isnan(indices[at + ahead]):
            chances, later = (
                np.linalg.multi_dot([np.eye(len(levels)), *(sky.moves for sky in coming)])[0],
                np.array(coming[-1].levels),
            )
            guesses = np.array([later[median_state(later, chances)], later @ chances, indices[at]])
            errors.append(np.abs(np.minimum(guesses * history.clear_sky[at + ahead], 1) - history.shares[at + ahead]))
    log_loss, plain = -np.log(losses).mean(axis=0)
    return Scores(len(inside), log_loss, plain, float(np.mean(inside)), *np.mean(errors, axis=0))


def _states(levels: Reals, indices: Reals) -> Indices:
    return np.searchsorted((levels[1:] + levels[:-1]) / 2, indices)


def _levels(indices: Reals, weights: Reals, count: int) -> Reals:
    """Lloyd's algorithm, with the error counted in power."""
    levels = np.linspace(np.quantile(indices, 0.1), np.quantile(indices, 0.8), count)
    for _ in range(100):
        states = _states(levels, indices)
        totals = np.bincount(states, weights, count)
        levels = np.where(totals > 0, np.bincount(states, weights * indices, count) / np.maximum(totals, 1e-12), levels)
    return np.unique(levels.round(3))
