"""Batteries and readiness, on problems whose answers are worked out by hand."""

import math
from dataclasses import replace
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from config.devices.battery import BatteryState
from optimizer.verify.plan import verify
from tests.sites import lossless, solve, unit, verified, with_state, with_states, with_steps

FORMING = {"frequency_droop_pct": 1, "voltage_droop_pct": 5}
TWO_STATES = {"levels": [0.0, 1.0], "transitions": [[0.5, 0.5], [0.5, 0.5]]}


def with_battery(prices, soc, problem=(), **settings):
    """100 kWh and 100 kW, with no loss, no wear, and no value at the end."""
    battery = {"name": "store", "bus": 2, "capacity_kwh": 100, "max_kw": 100, "max_kvar": 100, "cost_per_kwh": 0}
    battery |= {"charge_efficiency": 1, "discharge_efficiency": 1, "min_soc": 0, "max_soc": 1, "end_value_per_kwh": 0}
    return with_states(lossless(prices, battery=[battery | settings], **dict(problem)), store=BatteryState(soc))


def series(plan, name):
    return [step.outcomes[0].devices["store"][name] for step in plan.steps]


def test_arbitrage():
    plan = verified(with_battery([0.1, 0.3], soc=0.2, min_soc=0.2, max_soc=0.9))
    assert series(plan, "kw") == pytest.approx([-70, 70])
    assert series(plan, "soc") == pytest.approx([0.9, 0.2])
    assert plan.verdict.expected_cost == pytest.approx(170 * 0.1 + 30 * 0.3)


@pytest.mark.parametrize(("dear", "kw"), [(0.3, [-100, 72]), (0.15, [0, 0])])
def test_efficiency_and_wear(dear, kw):
    # A kWh delivered costs 0.1 / (0.9 * 0.8) + 0.02 = 0.159.
    plan = verified(with_battery([0.1, dear], 0, charge_efficiency=0.9, discharge_efficiency=0.8, cost_per_kwh=0.02))
    assert series(plan, "kw") == pytest.approx(kw, abs=1e-4)
    assert plan.verdict.expected_cost == pytest.approx(
        (100 - kw[0]) * 0.1 + (100 - kw[1]) * dear + 0.02 * kw[1], rel=1e-3
    )


def test_a_full_battery_does_not_burn_energy_at_a_negative_price():
    plan = verified(with_battery([-1.0], soc=1, charge_efficiency=0.8, discharge_efficiency=0.8))
    assert (series(plan, "kw"), plan.verdict.expected_cost) == (pytest.approx([0], abs=1e-4), pytest.approx(-100))


def test_nor_does_it_burn_an_islands_surplus():
    # The unit cannot run below 20 kW for a load of 10, and the battery is full: only burning would balance them.
    island = {"load_kw": 10, "islanded": [0], "generator": [unit(min_kw=20)]}
    plan = solve(with_battery([1], 1, island, charge_efficiency=0.8, discharge_efficiency=0.8))
    assert {v.limit for v in plan.verdict.violations} == {"power surplus"}


@pytest.mark.parametrize(("value", "soc", "stored_value"), [(0.2, 1, 10), (0.05, 0, -2.5), (None, 0, -4.95)])
def test_stored_energy_has_a_value_at_the_end(value, soc, stored_value):
    plan = verified(with_battery([0.1], soc=0.5, end_value_per_kwh=value))
    assert (series(plan, "soc")[0], plan.verdict.stored_value) == pytest.approx((soc, stored_value), abs=1e-6)


@pytest.mark.parametrize(("measured", "price", "socs"), [(0.02, 0.9, [0.12, 0.2, 0.2]), (1.0, -0.1, [0.9, 0.8, 0.8])])
def test_a_charge_measured_outside_its_limits_is_brought_back(measured, price, socs):
    plan = verified(with_battery([price] * 3, measured, max_kw=10, min_soc=0.2, max_soc=0.8))
    assert series(plan, "soc") == pytest.approx(socs, abs=1e-6)


def test_the_kva_limit():
    problem = with_battery([1.0], 1, {"grid": {"max_kvar": 0}}, max_kva=100)
    loaded = replace(problem.network.buses[1], load_kvar=60)
    plan = verified(replace(problem, network=replace(problem.network, buses=(problem.network.buses[0], loaded))))
    assert series(plan, "kw") == pytest.approx([80], rel=0.01)
    assert math.hypot(series(plan, "kw")[0], series(plan, "kvar")[0]) <= 100


def island_in_sun(soc, steps, load_kw=20):
    tables = {"horizon": {"firm_steps": steps}, "weather": TWO_STATES, "pv": [{"name": "pv", "bus": 2, "rated_kw": 60}]}
    problem = tables | {"load_kw": load_kw, "islanded": range(steps), "sun": 1.0}
    return with_battery([1] * steps, soc, problem, end_value_per_kwh=1, **FORMING)


def test_an_island_runs_on_a_forming_battery_alone_if_the_darkest_path_allows():
    assert solve(island_in_sun(0.41, 2)).status == "feasible"
    assert solve(island_in_sun(0.39, 2)).status == "infeasible"


@settings(max_examples=12)
@given(st.floats(0.3, 1), st.floats(1, 9))
def test_the_charge_holds_on_every_path_through_the_firm_steps(soc, load_kw):
    plan = verified(island_in_sun(soc, 3, load_kw))
    for path in product(*(step.outcomes for step in plan.steps)):
        for end in (1, 2, 3):
            assert -1e-6 <= soc - sum(outcome.devices["store"]["kw"] for outcome in path[:end]) / 100 <= 1 + 1e-6


def test_the_verifier_follows_every_path():
    problem = island_in_sun(0.41, 2)
    steps = solve(problem).steps
    violations = verify(with_states(problem, store=BatteryState(0.39)), steps).violations
    assert ("minimum charge", 1, 0) in {(v.limit, v.step, v.pv_state) for v in violations}


LOADS = [
    {"name": "ward", "bus": 2, "share_of_bus": 0.3, "priority": 1, "lost_load_cost_per_kwh": 50},
    {"name": "rest", "bus": 2, "share_of_bus": 0.7, "priority": 2, "lost_load_cost_per_kwh": 5},
]


def ready(soc, hours, **settings):
    return with_battery([0.5, 0.1], soc, {"load": LOADS, "ready_to_island": {"hours": hours}}, **FORMING | settings)


def test_readiness_keeps_the_critical_energy_and_says_what_that_costs():
    plan = verified(ready(soc=1, hours=2, max_kw=80))
    # 60 kWh stay for the ward, in the later step too. Unready, the battery would give 80 and 20.
    assert series(plan, "kw") == pytest.approx([40, 0])
    assert plan.readiness_cost == pytest.approx((80 * 0.5 + 20 * 0.1) - 40 * 0.5)
    (after,) = plan.steps[0].if_islanded
    assert after.figures("served") == {"ward": True, "rest": False}
    # The battery goes from 40 kW to 30, on a droop of 0.01 * 50 / 80 Hz a kW.
    assert after.frequency_hz == pytest.approx(50 + 10 * 0.5 / 80)


def test_without_a_forming_battery_readiness_runs_a_unit():
    problem = lossless([0.1, 0.1], generator=[unit(min_kw=10)], ready_to_island={"hours": 1})
    plan = verified(problem)
    # Taking up all of the load may cost 1 Hz, which is 100 kW on this droop. So its minimum will do.
    assert [step.outcomes[0].devices["unit"]["kw"] for step in plan.steps] == pytest.approx([10, 0])
    assert plan.readiness_cost == pytest.approx(1)


def test_readiness_that_cannot_be_had_is_given_up_and_says_so():
    plan = verified(ready(soc=1, hours=10))
    assert (plan.given_up, plan.readiness_cost, plan.steps[0].if_islanded) == (("readiness",), None, ())


def test_the_verifier_checks_the_loss_of_the_grid():
    problem = ready(soc=1, hours=2, max_kw=80)
    first, second = verified(problem).steps
    wrong = replace(first, if_islanded=(replace(first.if_islanded[0], frequency_hz=50),))
    assert [v.limit for v in verify(problem, (wrong, second)).violations] == ["frequency droop, on losing the grid"]
    assert not verify(problem, (replace(first, if_islanded=()), second)).holds
    assert not verify(ready(soc=1, hours=2.1, max_kw=80), (first, second)).holds


@pytest.mark.parametrize(("peak_kw", "cost"), [(0, 16 + 10 * 80), (70, 16 + 10 * 10), (120, 16)])
def test_the_demand_charge(peak_kw, cost):
    # 40 kWh shave two hours of 100 kW to 80. Below a peak that is paid for already, shaving saves only energy.
    problem = with_battery([0.1, 0.1], 0.4, {"tariff": {"demand_charge_per_kw": 10}})
    plan = verified(with_state(problem, peak_kw=peak_kw))
    assert plan.verdict.expected_cost == pytest.approx(cost, rel=1e-3)


def test_an_export_limit_and_a_higher_export_price_make_no_money_from_nothing():
    problem = with_battery([0.1], 1, {"load_kw": 10, "grid": {"max_export_kw": 500}})
    assert verified(with_steps(problem, export_price=0.3, max_export_kw=50)).verdict.expected_cost == pytest.approx(-15)
