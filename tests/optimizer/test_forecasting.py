from datetime import UTC, datetime, timedelta
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from config.site.weather import Weather
from optimizer.forecasting.chain import Chain
from optimizer.forecasting.fitting import PvHistory, fit_weather, score
from optimizer.forecasting.load import LoadModel
from optimizer.forecasting.sky import SkyObservation, skies
from optimizer.step import Sky, Step
from tests.sites import NOON, lossless, unit, verified, with_steps

QUARTER = timedelta(minutes=15)
MOVES = [[0.8, 0.15, 0.05], [0.2, 0.6, 0.2], [0.02, 0.08, 0.9]]
WEATHER = Weather(levels=[0.2, 0.6, 0.95], transitions=MOVES, ranges=[[0, 1], [0.1, 1.2], [0.3, 1.4]])
STEPS = [Step(NOON + t * QUARTER, 15, 0, 0.5, 0, 0, False) for t in range(24)]


def expected_indices(coming):
    chances = np.eye(3)[0]
    return [(chances := chances @ np.array(sky.moves)) @ sky.levels for sky in coming]


def test_fitting_finds_the_chain_that_made_the_data():
    rng, states = np.random.default_rng(1), [0]
    for draw in rng.random(8000):
        states.append(int(np.searchsorted(np.cumsum(MOVES[states[-1]]), draw)))
    shares = 0.5 * (np.array(WEATHER.levels)[states] + rng.uniform(-0.05, 0.05, len(states)))
    history = PvHistory(900.0 * np.arange(len(states)), shares, np.full(len(states), 0.5), QUARTER)
    weather = fit_weather(history, 3)
    assert weather.levels == pytest.approx(WEATHER.levels, abs=0.005)
    assert np.array(weather.transitions) == pytest.approx(np.array(MOVES), abs=0.03)
    scores, usual = score(weather, history, history[:1500]), np.bincount(states[:1500]) / 1500
    assert scores.log_loss == pytest.approx(-usual @ (MOVES * np.log(MOVES)).sum(axis=1), rel=0.08)
    assert scores.frequencies_log_loss == pytest.approx(-usual @ np.log(usual), rel=0.03)
    assert scores.holding_error == pytest.approx(np.abs(shares[4:1500] - shares[:1496]).mean())
    assert scores.share_inside_range > 0.99


def test_the_chain_forgets_and_its_range_grows_to_what_was_seen():
    chain = Chain.of(WEATHER).having_seen(0.95, 0.1, 0.5, QUARTER)
    assert chain.ranges[2].tolist() == pytest.approx([0.1, 1.4])
    for _ in range(1000):
        chain = chain.having_seen(0.2, 0.2, 0.5, QUARTER)
    assert (chain.learned.counts[2][0], chain.ranges[2][0]) == pytest.approx((0.5, 0.2))
    assert Chain.of(WEATHER.model_copy(update={"levels": [0.1, 0.6, 1]}), chain.learned).transitions.tolist()[
        0
    ] == pytest.approx(MOVES[0])


def test_with_no_history_any_weather_may_come_and_at_dawn_yesterdays_is_likelier():
    values, vectors = np.linalg.eig(np.transpose(MOVES))
    usual = vectors[:, values.argmax()] / vectors[:, values.argmax()].sum()
    dull = SkyObservation(NOON - timedelta(hours=12), 0.05, 0.05, 0.2)
    first, dawn = (next(skies(Chain.of(WEATHER), observation, STEPS, QUARTER)) for observation in (None, dull))
    assert first.moves[0] == pytest.approx(usual, abs=1e-3)
    assert first.extremes == dawn.extremes == pytest.approx((0, 1.4 + 0.02 / 0.5))
    assert np.dot(dawn.moves[0], dawn.levels) == pytest.approx(0.72 * usual @ WEATHER.levels + 0.28 * 0.2, abs=0.015)


def test_a_weather_forecast_shifts_the_later_steps():
    chain, clear = Chain.of(WEATHER), SkyObservation(NOON - QUARTER, 0.9, 0.9, 0.9)
    alone, overcast = (expected_indices(skies(chain, clear, STEPS, QUARTER, given)) for given in ([], [0.25] * 24))
    assert alone[0] - 0.1 < overcast[0] < alone[0]
    assert overcast[-1] < 0.35 < 0.6 < alone[-1]


@given(st.floats(0, 3), st.floats(0, 3), st.integers(0, 60), st.floats(0, 5))
def test_any_sight_gives_chances_and_ordered_levels(index, smoothed, age, forecast):
    for sky in skies(
        Chain.of(WEATHER),
        SkyObservation(NOON - age * QUARTER, index, smoothed, smoothed),
        STEPS[:6],
        QUARTER,
        [forecast] * 6,
    ):
        assert np.sum(sky.moves, axis=1) == pytest.approx([1, 1, 1])
        assert (np.diff([sky.extremes[0], *sky.levels, sky.extremes[1]]) >= 0).all()
        assert min(map(min, sky.moves)) > 0 <= sky.extremes[0]


def test_a_firm_step_is_ready_for_no_sun_and_gives_that_up_before_the_plan():
    tables = {"pv": [{"name": "pv", "bus": 2, "rated_kw": 100}], "grid": {"max_import_kw": 60}}
    dim = {"sky": Sky((1.0,), ((1.0,),), (0.0, 1.2))}
    plan = verified(with_steps(lossless([0.1, 0.1], sun=0.5, generator=[unit()], **tables), **dim))
    assert [[o.devices["unit"]["kw"] for o in step.outcomes] for step in plan.steps] == [pytest.approx([40] * 3), [0]]
    assert verified(with_steps(lossless([0.1, 0.1], sun=0.5, **tables), **dim)).given_up == ("extremes",)


def test_the_loads_band_stays_free_below_the_import_limit():
    problem = with_steps(lossless([0.1], grid={"max_import_kw": 110}, generator=[unit()]), load_band_kw=25)
    assert verified(problem).steps[0].outcomes[0].devices["grid"]["kw"] == pytest.approx(85)


def office(at):
    local = at.astimezone(ZoneInfo("Europe/Zurich"))
    return 50 if 8 <= local.hour < 17 and local.weekday() < 5 else 10


def test_busy_and_quiet_times_have_their_own_bands():
    model, start = LoadModel(ZoneInfo("Europe/Zurich"), QUARTER), datetime(2026, 5, 4, tzinfo=UTC)
    rng = np.random.default_rng(1)
    for at in (start + step * QUARTER for step in range(28 * 96)):
        model.record(at, office(at) * rng.normal(1, 0.1))
    # 95% of a normal lies below 1.64 deviations, which are 5 and 1 kW. An hour ahead, 64% of the latest error
    # comes on top, and the profile has some of its own.
    bands = model.band([start + timedelta(days=28, hours=hours) for hours in (10, 22)])
    assert bands / (1.64 * np.hypot(1, 0.64)) == pytest.approx([5, 1], rel=0.35)


def test_an_unusual_day_that_shows_early_does_not_widen_the_band_of_later_steps():
    model, start = LoadModel(ZoneInfo("Europe/Zurich"), QUARTER), datetime(2026, 5, 4, tzinfo=UTC)
    for at in (start + step * QUARTER for step in range(28 * 96)):
        model.record(at, office(at) + 20 * (at.day == 28))
    # An hour ahead is half of a half-life, and 90% of the latest error is kept at first.
    assert model.band([start + timedelta(days=28, hours=12)])[0] == pytest.approx(20 * (1 - 0.9 * 0.5**0.5))


def test_the_load_follows_the_local_week_through_a_clock_change_and_the_latest_error():
    model, start, rng = (
        LoadModel(ZoneInfo("Europe/Zurich"), QUARTER),
        datetime(2026, 3, 2, tzinfo=UTC),
        np.random.default_rng(1),
    )
    times = [start + step * QUARTER for step in range(30 * 96)]
    for at in times[: 27 * 96]:
        holiday = at.date().day == 23
        model.record(at, (10 if holiday else office(at)) + rng.normal(0, 1))
    ahead = times[27 * 96 + 12 :]
    assert model.forecast(ahead) == pytest.approx([office(at) for at in ahead], abs=3)
    # 95% of a unit normal lies below 1.64, and the profile has some error of its own.
    assert 1.6 < model.band(ahead)[0] < 2.6
    before = model.forecast(times[27 * 96 + 8 :][:1])
    model.record(times[27 * 96], 30)
    assert model.forecast(times[27 * 96 + 8 :][:1]) - before == pytest.approx(20 * 0.9 / 2, abs=1.5)


def test_the_usual_index_is_learnt_by_the_hour_and_a_dull_evening_then_says_nothing_of_tomorrow():
    chain, observation = Chain.of(WEATHER), None
    for day, quarter in product(range(30), range(24, 72)):
        start = NOON + timedelta(days=day - 30, hours=-12) + quarter * QUARTER
        index = 0.9 if quarter < 60 else 0.3
        observation = SkyObservation.after(observation, start, index, 0.15, chain.usual_index(start))
        chain = chain.having_had(start, index, QUARTER)
    assert chain.usual_index(NOON + timedelta(hours=4)) < 0.45 < 0.85 < chain.usual_index(NOON)
    assert abs(observation.departure(18, chain.usual_index(observation.step))) < 0.02
