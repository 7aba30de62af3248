"""An inverter that takes no commands gives more than the site may export. The answers are worked out on paper."""

from dataclasses import replace
from datetime import timedelta

import pytest

from config.devices.battery import BatteryState
from config.devices.generator import GeneratorState
from optimizer.state import Pin
from optimizer.step import Sky
from optimizer.verify.plan import verify
from tests.sites import NOON, lossless, solve, unit, verified, with_state, with_states, with_steps

PVS = [{"name": "silent", "bus": 2, "rated_kw": 150}, {"name": "roof", "bus": 2, "rated_kw": 50}]
STORE = {"name": "store", "bus": 2, "capacity_kwh": 100, "max_kw": 30, "max_kvar": 30, "cost_per_kwh": 0.05}
STORE |= {"charge_efficiency": 0.8, "discharge_efficiency": 0.8, "min_soc": 0, "max_soc": 1, "end_value_per_kwh": 0}


def sunny(suns, **tables):
    """The load is 100 kW, and nothing may be exported."""
    problem = with_state(lossless([0.1] * len(suns), pv=PVS, **tables), held=frozenset({"silent"}))
    steps = (replace(step, pv_clear_sky=sun) for step, sun in zip(problem.steps, suns, strict=True))
    return replace(problem, steps=tuple(steps))


def series(plan, name, key="kw"):
    return pytest.approx([step.outcomes[0].devices[name][key] for step in plan.steps], abs=1e-3)


@pytest.mark.parametrize("export_price", [-1, 0, 0.08, 50])
def test_all_else_gives_way_whatever_the_export_price(export_price):
    gas = unit(min_kw=20, cost_per_kwh=0.01)
    problem = sunny([1], battery=[STORE], generator=[gas], measured=GeneratorState(True, 20))
    problem = with_steps(problem, export_price=export_price)
    plan = verified(problem)
    assert plan.given_up == ("export_limit",)
    assert (series(plan, "roof", "limit_kw"), series(plan, "store"), series(plan, "unit")) == ([0], [-30], [0])
    assert series(plan, "grid") == [-20]
    assert plan.verdict.expected_cost == pytest.approx(-20 * export_price, abs=1e-3)
    assert [v.limit for v in verify(problem, plan.steps).violations] == ["maximum export"]


def test_a_limit_that_can_be_kept_is_kept():
    plan = verified(sunny([0.8], battery=[STORE]))
    assert (plan.given_up, series(plan, "grid")) == ((), [0])


def test_without_such_an_inverter_the_limit_is_never_given_up():
    stuck = unit(min_kw=150, min_up_minutes=600)
    plan = solve(lossless([0.1], pv=PVS, generator=[stuck], measured=GeneratorState(True, 150, minutes_in_state=0)))
    assert (plan.status, plan.given_up) == ("infeasible", ())


def test_an_island_has_nowhere_to_export():
    assert solve(sunny([1], islanded=[0], generator=[unit()])).status == "infeasible"


def test_a_later_surplus_leaves_the_limit_and_the_reserve_in_force_now():
    # Now 90 kW of the silent inverter leave 10 for the other.
    plan = verified(with_steps(sunny([0.6, 1], margins={"reserve_pct": 10}), export_price=0.08))
    assert plan.given_up == ("export_limit",)
    assert (series(plan, "roof", "limit_kw"), series(plan, "grid")) == ([10, 0], [0, -50])


def test_a_later_surplus_leaves_readiness():
    forming = STORE | {"max_kw": 100, "frequency_droop_pct": 1, "voltage_droop_pct": 5, "capacity_kwh": 10}
    plan = verified(sunny([0.66, 1], battery=[forming], ready_to_island={"hours": 0}))
    assert plan.given_up == ("export_limit",)
    assert plan.steps[0].if_islanded


def test_readiness_is_not_kept_by_exporting_more():
    # To be ready, the unit would run at 20 kW now, on top of the sun's 90.
    plan = verified(sunny([0.6, 1], generator=[unit(min_kw=20)], ready_to_island={"hours": 0}))
    assert (plan.given_up, series(plan, "grid")) == (("readiness", "export_limit"), [0, -50])


def test_a_surplus_in_the_suns_extreme_alone_closes_the_other_inverter():
    problem = with_steps(sunny([1], margins={"reserve_pct": 10}), sky=Sky((0.4,), ((1.0,),), extremes=(0.2, 0.8)))
    plan = verified(problem)
    assert (plan.given_up, series(plan, "roof", "limit_kw")) == (("export_limit",), [0])
    assert [o.devices["grid"]["kw"] for o in plan.steps[0].outcomes] == pytest.approx([40, 70, -20])


def test_a_full_battery_does_not_export_to_make_room():
    plan = verified(with_states(sunny([1, 1], battery=[STORE]), store=BatteryState(1)))
    assert (series(plan, "store"), series(plan, "grid")) == ([0, 0], [-50, -50])


@pytest.mark.parametrize(
    ("pin", "given_up"), [(("unit", "ref_kw"), ("pins", "export_limit")), (("roof", "limit_kw"), ("export_limit",))]
)
def test_a_pin_is_set_aside_only_if_it_adds_to_the_export(pin, given_up):
    plan = verified(with_state(sunny([1], generator=[unit()]), pins={pin: Pin(30, NOON + timedelta(hours=1))}))
    assert (plan.given_up, series(plan, "grid")) == (given_up, [-50])


def test_the_verifier_lets_no_inverter_add_to_the_surplus():
    steps = verified(lossless([0.1], sun=1, pv=PVS, grid={"max_export_kw": 100}, load_kw=200)).steps
    assert "a closed limit beside a surplus" in {
        v.limit for v in verify(sunny([1]).without("export_limit"), steps).violations
    }
