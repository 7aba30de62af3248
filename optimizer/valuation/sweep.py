"""Works backwards from the last step that is forecast, and gives a problem its value of stored energy."""

import math
from dataclasses import replace

import numpy as np

from optimizer.arrays import Reals
from optimizer.energy_value import PIECES, Curve, EndValue, EnergyValue
from optimizer.forecasting.load import BAND_QUANTILE
from optimizer.needs import needs_of
from optimizer.problem import END_VALUE_SHARE, Problem
from optimizer.step import SPREAD_CHANCES, Step
from optimizer.valuation.flexible import Schedule
from optimizer.valuation.guide import guide_of
from optimizer.valuation.merit_order import MeritOrder, offered_kw, scarcity_price
from optimizer.valuation.peak import Peak
from optimizer.valuation.pool import LEVELS, Pool
from optimizer.valuation.stage import Stage


def valued(problem: Problem, beyond: tuple[Step, ...], guides: bool = True) -> Problem:
    """An end value that the site states holds at the horizon's end, so that nothing `beyond` counts."""
    beyond = () if problem.states_end_value else beyond
    ahead, exact_steps = replace(problem, steps=problem.steps + beyond), len(problem.steps)
    if (pool := Pool.of(ahead)) is None:
        return problem
    net_kw = [_expected_net_kw(ahead, t) for t in range(len(ahead.steps))]
    peak = Peak.of(ahead, pool, np.add(net_kw, _evenly_drawn_kw(ahead)).tolist())
    schedule = Schedule.of(ahead, exact_steps, net_kw, peak)
    stages = _stages(ahead, pool, peak, schedule)
    end = EndValue(problem.steps[-1].time, _curves(stages[exact_steps - 1]), schedule.delivered)
    guide = guide_of(ahead, stages[0], schedule.drawn_kw[0], peak) if guides else None
    return replace(problem, energy_value=EnergyValue(beyond, end if beyond else None, guide))


def valued_again(problem: Problem) -> Problem:
    """After a change to the problem."""
    value = problem.energy_value
    return valued(problem, value.beyond, guides=value.guide is not None) if value else problem


def _stages(problem: Problem, pool: Pool, peak: Peak, schedule: Schedule) -> list[Stage]:
    scarcity, stages = scarcity_price(problem), list[Stage]()
    worth: Reals = np.tile(pool.end_value_per_kwh * pool.levels_kwh, (len(problem.levels_by_step[-1]), 1))
    for t, step in reversed(list(enumerate(problem.steps))):
        unready = scarcity * problem.base_steps_in(t) * _unready_kwh(problem, t, pool)
        worth = worth[: len(problem.levels_by_step[t])] - unready
        stages.append(Stage(pool, step.hours, MeritOrder.of(problem, t, peak, scarcity), worth))
        loads_kw = np.maximum(step.total_load_kw + np.array(step.load_spread_kw or [0]), 0) + schedule.drawn_kw[t]
        chances = np.array(SPREAD_CHANCES if step.load_spread_kw else [1])
        worth = np.array(problem.moves[t]) @ stages[-1].worth_before(loads_kw, chances)
    return stages[::-1]


def _unready_kwh(problem: Problem, t: int, pool: Pool) -> Reals | float:
    """At each level: what is expected to lack at the step's end, for an outage that follows it."""
    t = min(t + 1, len(problem.steps) - 1)
    step, needed_kwh = problem.steps[t], problem.outage_need(t)[1]
    if step.islanded or not 0 < needed_kwh < pool.full_kwh:
        return 0.0  # if the batteries cannot hold that much, a generator runs whatever they do
    lacking_kwh = np.maximum(needed_kwh - pool.levels_kwh, 0)
    # A start follows a rare error, of which the spread's five loads say nothing. So errors are taken to fall off
    # exponentially to both sides, at the rate that gives the band its chance.
    if scale_kwh := needed_kwh * step.load_band_kw / step.total_load_kw / -math.log(2 * (1 - BAND_QUANTILE)):
        lacking_kwh += scale_kwh / 2 * np.exp(-np.abs(pool.levels_kwh - needed_kwh) / scale_kwh)
    return np.asarray(lacking_kwh)


def _expected_net_kw(problem: Problem, t: int) -> float:
    weather_kw = offered_kw(problem, t)
    expected_kw = math.fsum(chance * weather_kw[state] for state, chance in problem.probabilities[t].items())
    return problem.steps[t].total_load_kw - expected_kw


def _evenly_drawn_kw(problem: Problem) -> Reals:
    """By the flexible loads, if each spreads its need over its window."""
    drawn_kw = np.zeros(len(problem.steps))
    for need in (need for load in problem.site.flexible_loads for need in needs_of(problem, load) if need.hours):
        drawn_kw[list(need.hours)] += need.least_kwh / sum(need.hours.values())
    return drawn_kw


def _curves(stage: Stage) -> tuple[Curve, ...]:
    piece_kwh = stage.pool.full_kwh / PIECES
    prices = END_VALUE_SHARE * np.diff(stage.worth[:, :: (LEVELS - 1) // PIECES]) / piece_kwh
    return tuple(Curve(piece_kwh, tuple(row)) for row in np.minimum.accumulate(np.maximum(prices, 0), axis=1).tolist())
