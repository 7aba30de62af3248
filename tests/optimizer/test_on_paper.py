"""Small problems whose answers are worked out by hand."""

from dataclasses import replace

import pytest

from config.devices.generator import GeneratorState
from optimizer.command import command_for
from tests.sites import lossless, solve, unit, verified, with_steps


def outputs(plan):
    return [round(step.outcomes[0].devices["unit"]["kw"], 3) for step in plan.steps]


def test_a_start_is_made_only_if_it_pays():
    # Running in the dear hour saves 100 * (0.5 - 0.2) = 30.
    assert outputs(verified(lossless([0.1, 0.5], generator=[unit(start_cost=29)]))) == [0, 100]
    assert outputs(verified(lossless([0.1, 0.5], generator=[unit(start_cost=31)]))) == [0, 0]


def test_the_ramp_binds_from_the_measured_output_on():
    problem = lossless([1.0] * 3, generator=[unit(ramp_kw_per_minute=0.5)], measured=GeneratorState(True, 20))
    assert outputs(verified(problem)) == [50, 80, 100]


def test_a_start_may_reach_the_minimum_though_the_ramp_is_slower():
    assert outputs(verified(lossless([1.0] * 2, generator=[unit(min_kw=60, ramp_kw_per_minute=0.5)]))) == [60, 90]


@pytest.mark.parametrize(("measured_kw", "expected_kw"), [(300, 200), (1, 60)])
def test_a_unit_measured_outside_its_range_comes_back(measured_kw, expected_kw):
    slow = unit(min_kw=60, ramp_kw_per_minute=0.1)
    problem = lossless([1.0], load_kw=250, generator=[slow], measured=GeneratorState(True, measured_kw))
    assert outputs(verified(problem)) == [expected_kw]


def test_minimum_up_time():
    plan = verified(lossless([0.9, 0.1, 0.1, 0.1], generator=[unit(min_kw=50, min_up_minutes=150)]))
    assert outputs(plan) == [100, 50, 50, 0]
    assert plan.verdict.expected_cost == pytest.approx(20 + 15 + 15 + 10)


def test_minimum_down_time():
    problem = lossless([0.9, 0.1, 0.9], generator=[unit(min_kw=50, min_down_minutes=90)])
    assert outputs(verified(problem)) == [100, 50, 100]


def test_run_times_carry_over_from_the_last_cycle():
    running = GeneratorState(True, 50, minutes_in_state=40)
    assert outputs(
        verified(lossless([0.1] * 3, generator=[unit(min_kw=50, min_up_minutes=150)], measured=running))
    ) == [50, 50, 0]
    resting = GeneratorState(False, 0, minutes_in_state=40)
    assert outputs(verified(lossless([0.9] * 3, generator=[unit(min_down_minutes=90)], measured=resting))) == [
        0,
        100,
        100,
    ]


def test_a_slow_unit_is_told_to_start_ahead_and_its_delay_carries_over():
    slow = [unit(start_delay_seconds=3600)]
    problem = lossless([0.9] * 3, generator=slow)
    plan, points = verified(problem), problem.site.points(problem.network)
    assert outputs(plan) == [0, 100, 100]
    assert command_for(problem.site, points, plan.steps, 0).setpoints["unit"]["run"]
    under_way = GeneratorState(False, 0, minutes_starting=45)
    assert outputs(verified(lossless([0.9] * 3, generator=slow, measured=under_way))) == [100, 100, 100]
    later = lossless([0.1, 0.1, 0.9], generator=[unit(start_delay_seconds=3600, no_load_cost_per_hour=1)])
    assert not command_for(later.site, points, verified(later).steps, 0).setpoints["unit"]["run"]


def test_longer_steps_scale_chain_ramps_and_costs():
    problem = lossless(
        [1.0, 1.0],
        horizon={"step_minutes": 15, "steps": 1, "later": [{"step_minutes": 30, "steps": 1}]},
        weather={"levels": [0.0, 1.0], "transitions": [[0.5, 0.5], [0.0, 1.0]]},
        generator=[unit(ramp_kw_per_minute=2)],
    )
    plan = verified(problem)
    assert outputs(plan) == [30, 90]
    assert [o.probability for o in plan.steps[1].outcomes] == [0.125, 0.875]
    assert plan.verdict.expected_cost == pytest.approx(0.25 * (30 * 0.2 + 70) + 0.5 * (90 * 0.2 + 10))


def test_one_pv_limit_keeps_a_firm_island_inside_its_frequency_band():
    # The droop is 0.04 * 50 / 200 = 0.01 Hz a kW, so a band of 0.4 Hz takes a swing of 40 kW.
    problem = lossless(
        [1.0],
        islanded=[0],
        sun=1.0,
        frequency={"min_hz": 49.8, "max_hz": 50.2},
        weather={"levels": [0.1, 0.9], "transitions": [[0.5, 0.5], [0.5, 0.5]]},
        generator=[unit()],
        pv=[{"name": "pv", "bus": 2, "rated_kw": 100}],
    )
    dull, bright = verified(problem).steps[0].outcomes
    assert (dull.devices["pv"]["kw"], bright.devices["pv"]["kw"], dull.devices["pv"]["limit_kw"]) == pytest.approx(
        (10, 50, 50)
    )
    assert (dull.frequency_hz, bright.frequency_hz) == pytest.approx((49.8, 50.2))


def test_an_export_price_above_the_import_price_makes_no_money_from_nothing():
    problem = with_steps(lossless([0.1], grid={"max_export_kw": 500}, generator=[unit()]), export_price=0.25)
    # Selling 100 kW earns 25 for 40 of fuel. Buying the load costs 10.
    assert verified(problem).verdict.expected_cost == pytest.approx(10)


def test_before_a_planned_island_the_site_carries_its_own_load():
    problem = lossless([0.05, 0.05], islanded=[1], generator=[unit()])
    handover = replace(problem, steps=(replace(problem.steps[0], handover=True), problem.steps[1]))
    assert outputs(verified(problem)) == [0, 100]
    assert outputs(verified(handover)) == [100, 100]


def test_an_island_with_no_unit_says_so():
    plan = solve(lossless([0.1], islanded=[0]))
    assert plan.status == "infeasible"
    assert {(v.limit, round(v.amount)) for v in plan.verdict.violations} >= {
        ("a unit to form the island", 1),
        ("power shortfall", 100),
    }
