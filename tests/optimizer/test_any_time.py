"""Deadlines, warm starts and the multipliers' step-size rule."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from config.devices.tap_changer import TapState
from optimizer.planner import Planner
from optimizer.slr.multipliers import FIRST_PENALTY, Multipliers
from tests.sites import case, lossless, planner, solve, with_steps


def ticking():
    """A stopwatch on which every look takes a minute."""
    ticks = count()
    return lambda: 60.0 * next(ticks)


def test_a_deadline_before_any_plan_is_not_called_infeasible():
    plan = Planner(ticking()).solve(case("nine-bus"), deadline_seconds=150)
    assert (plan.status, plan.stopped_at_deadline, plan.steps) == ("deadline", True, ())


def test_at_the_deadline_the_best_verified_plan_so_far_is_given():
    problem = case("nine-bus-island")
    plan = Planner(ticking()).solve(problem, deadline_seconds=60 * 14)
    assert (plan.status, plan.stopped_at_deadline) == ("feasible", True)
    assert plan.verdict.expected_cost > 1.01 * solve(problem).verdict.expected_cost


def test_the_next_cycle_starts_from_the_last_plan():
    day = case("feeder33-day")
    first, second = (replace(day, steps=day.steps[t : t + 12]) for t in (8, 9))
    remembering = planner()
    remembering.solve(first, 120)
    warm, cold = remembering.solve(second, 120), solve(second)
    assert warm.iterations < cold.iterations
    assert warm.verdict.expected_cost == pytest.approx(cold.verdict.expected_cost, rel=1e-3)


def test_the_last_plan_does_not_hold_back_a_sun_that_has_come_out():
    weather = {"levels": [0.25, 0.6, 0.95], "transitions": [[1 / 3] * 3] * 3}
    dark = lossless([0.1] * 3, load_kw=900, weather=weather, pv=[{"name": "pv", "bus": 2, "rated_kw": 800}])
    remembering = planner()
    remembering.solve(dark, 120)
    plan = remembering.solve(with_steps(dark, pv_clear_sky=1.0), 120)
    assert plan.verdict.expected_cost == pytest.approx(3 * (900 - 0.6 * 800) * 0.1)


def test_a_kept_model_forgets_the_last_problems_data():
    reused = planner()
    for name in ("nine-bus", "nine-bus-overload", "nine-bus-connected"):
        problem = replace(case(name), site=case("nine-bus").site)
        plan, fresh = reused.solve(problem, 120), solve(problem)
        assert plan.status == fresh.status
        assert plan.verdict.expected_cost == pytest.approx(fresh.verdict.expected_cost, rel=1e-3)


def test_the_step_size_follows_equations_18_to_20():
    multipliers = Multipliers()
    multipliers.update(np.array([3.0, 4.0]))
    assert multipliers.values(2) == pytest.approx(FIRST_PENALTY * np.array([0.6, 0.8]))
    # With k = 1 and M = 5, alpha is 0.8: the second move is 0.8 times as long as the first.
    multipliers.update(np.array([0.0, 0.0, -0.1]))
    assert multipliers.values(3) == pytest.approx(FIRST_PENALTY * np.array([0.6, 0.8, -0.8]))


def test_a_tap_measured_outside_its_range_comes_back():
    problem = case("nine-bus-connected")
    tap = problem.site.tap_changers[0].model_copy(update={"min_position": -1, "max_position": 1})
    site = problem.site.model_copy(update={"tap_changers": [tap]})
    plan = solve(
        replace(
            problem, site=site, state=replace(problem.state, devices={**problem.state.devices, "oltc": TapState(8)})
        )
    )
    assert (plan.status, plan.steps[0].outcomes[0].figures("position")) == ("feasible", {"oltc": 1})
