"""Wind and hydro, on sites whose answer can be worked out on paper."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.step import Sky
from optimizer.verify.plan import verify
from tests.sites import lossless, solve, unit, verified, with_state, with_steps

WITH_EXTREMES = Sky((0.5,), ((1.0,),), (0.0, 1.0))


def windy(offered_kw, uncertainty_pct=30, steps=1, **keys):
    """100 kW of load, a turbine of 200 kW, and no export."""
    turbine = {"name": "wind", "bus": 2, "rated_kw": 200, "uncertainty_pct": uncertainty_pct}
    problem = lossless([0.1] * steps, renewable=[turbine], **keys)
    return with_steps(problem, renewables_kw={"wind": offered_kw})


def figures(plan, name, key="kw"):
    return [outcome.devices[name][key] for outcome in plan.steps[0].outcomes]


@pytest.mark.parametrize(("offered_kw", "kw", "limit_kw"), [(60, 60, 200), (150, 100, 100), (900, 100, 100)])
def test_it_is_curtailed_only_to_what_the_site_can_take(offered_kw, kw, limit_kw):
    plan = verified(windy(offered_kw))
    assert figures(plan, "wind") + figures(plan, "wind", "limit_kw") == pytest.approx([kw, limit_kw], abs=1e-3)
    assert plan.verdict.expected_cost == pytest.approx(0.1 * (100 - kw), abs=1e-3)


@pytest.mark.parametrize(
    ("offered_kw", "uncertainty_pct", "running"), [(80, 0, 1), (80, 30, 1), (80, 40, 2), (200, 70, 1), (200, 80, 2)]
)
def test_an_island_runs_enough_units_for_the_least_that_the_wind_may_give(offered_kw, uncertainty_pct, running):
    """One unit of 50 kW is enough while the wind's firm part is 50 kW."""
    units = [unit(name=name, max_kw=50, no_load_cost_per_hour=1) for name in "ab"]
    plan = verified(windy(offered_kw, uncertainty_pct, islanded=[0], generator=units))
    assert (figures(plan, "a", "on")[0] + figures(plan, "b", "on")[0], plan.given_up) == (running, ())
    assert figures(plan, "wind") == pytest.approx([min(offered_kw, 100)], abs=1e-3)


def test_a_weak_connection_needs_a_unit_on_line_and_the_verifier_knows_it():
    def weak(uncertainty_pct):
        return windy(80, uncertainty_pct, grid={"max_import_kw": 40}, generator=[unit(no_load_cost_per_hour=1)])

    trusting = verified(weak(20))
    assert (figures(trusting, "unit", "on"), figures(verified(weak(50)), "unit", "on")) == ([False], [True])
    # 40 kW are at risk, and the connection has 20 kW left.
    (violation,) = verify(weak(50), trusting.steps).violations
    assert (violation.limit, violation.amount) == ("reserve for wind and hydro", pytest.approx(20, abs=1e-3))


def test_an_empty_battery_is_no_reserve():
    store = {
        "name": "store",
        "bus": 2,
        "capacity_kwh": 100,
        "max_kw": 80,
        "max_kvar": 20,
        "min_soc": 0.5,
        "max_soc": 0.51,
    }
    tables = {
        "battery": [store | {"frequency_droop_pct": 2, "voltage_droop_pct": 5}],
        "generator": [unit(start_cost=1)],
    }
    by_power, by_energy = (windy(100, islanded=[0], margins={"reserve_minutes": m}, **tables) for m in (0, 10))
    trusting = verified(by_power)
    assert (figures(trusting, "unit", "on"), figures(verified(by_energy), "unit", "on")) == ([False], [True])
    assert [v.limit for v in verify(by_energy, trusting.steps).violations] == ["reserve for wind and hydro"]


def test_a_connection_to_another_part_of_the_network_is_no_reserve():
    problem = windy(80, 50, grid={"max_import_kw": 40})
    (grid,), network = problem.site.grids, problem.network
    other = grid.model_copy(update={"name": "other", "bus": 3, "max_import_kw": 500.0})
    network = replace(network, buses=(*network.buses, replace(network.buses[0], number=3)))
    problem = replace(problem, site=problem.site.model_copy(update={"grids": [grid, other]}), network=network)
    assert verified(problem).given_up == ("reserve",)


def test_the_reserve_is_given_up_before_the_plan_is():
    assert verified(windy(80, 50, grid={"max_import_kw": 40})).given_up == ("reserve",)


def test_a_firm_step_holds_for_a_lull_and_for_a_gust():
    problem = with_steps(windy(60, islanded=[0], generator=[unit(min_kw=10)]), sky=WITH_EXTREMES)
    plan = verified(problem)
    # The gust would bring 120 kW, and the unit's minimum leaves room for 90.
    assert figures(plan, "wind") == pytest.approx([60, 42, 90], abs=1e-2)
    assert figures(plan, "unit") == pytest.approx([40, 58, 10], abs=1e-2)


def test_a_battery_is_filled_from_the_first_wind():
    store = {"name": "store", "bus": 2, "capacity_kwh": 100, "max_kw": 50, "min_soc": 0, "max_soc": 1}
    plan = verified(windy(130, steps=4, battery=[store | {"charge_efficiency": 1}]))
    assert [step.outcomes[0].devices["store"]["kw"] for step in plan.steps] == pytest.approx([-30, -20, 0, 0], abs=0.01)


def test_a_turbine_that_takes_no_limit_exports_its_surplus():
    plan = verified(with_state(windy(130), held=frozenset({"wind"})))
    assert (plan.given_up[-1], figures(plan, "grid")) == ("export_limit", pytest.approx([-30], abs=1e-3))


@settings(max_examples=15)
@given(st.floats(0, 250), st.floats(0, 100), st.floats(0, 1), st.booleans())
def test_beside_pv_no_free_energy_is_spilt_while_fuel_is_burnt(offered_kw, uncertainty_pct, sun, extremes):
    tables = {"generator": [unit()], "pv": [{"name": "roof", "bus": 2, "rated_kw": 80}]}
    problem = windy(offered_kw, uncertainty_pct, steps=2, islanded=[0, 1], sun=sun, **tables)
    if extremes:
        first = replace(problem.steps[0], sky=Sky((1.0,), ((1.0,),), (0.2, 1.2)))
        problem = replace(problem, steps=(first, problem.steps[1]))
    plan = solve(problem)
    assert (plan.status, plan.given_up) == ("feasible", ())
    needed_kw = max(100 - min(offered_kw, 200) - 80 * sun, 0)
    assert plan.steps[1].outcomes[0].devices["unit"]["kw"] == pytest.approx(needed_kw, abs=0.2)
