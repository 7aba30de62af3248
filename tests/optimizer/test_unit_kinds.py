"""Generators that follow, are isochronous or give no kvar, and what a battery is permitted. Worked out by hand."""

from dataclasses import replace

import pytest
from pydantic import ValidationError

from config.devices.battery import BatteryState
from config.devices.generator import GeneratorState
from optimizer.verify.plan import verify
from tests.sites import lossless, solve, unit, verified, with_states, with_steps

FOLLOWS = {"frequency_droop_pct": None, "voltage_droop_pct": None}
ISOCHRONOUS = {"frequency_droop_pct": 0, "voltage_droop_pct": 0}
NO_KVAR = {"min_kvar": 0, "max_kvar": 0}
# It gives 20 or 60 kW.
CHANGEABLE = {
    "pv": [{"name": "roof", "bus": 2, "rated_kw": 100}],
    "weather": {"levels": [0.2, 0.6], "transitions": [[0.5, 0.5], [0.5, 0.5]]},
    "sun": 1.0,
}


def figures(plan, name, key="kw", step=0):
    return [round(outcome.devices[name][key], 3) for outcome in plan.steps[step].outcomes]


def island(*units, **tables):
    return lossless([0.5], islanded=[0], generator=list(units), measured=GeneratorState(True, 50), **tables)


def test_a_follower_gives_the_same_in_every_weather_and_the_former_takes_the_rest():
    plan = verified(island(unit(), unit(name="chp", max_kw=30, cost_per_kwh=0.1, **FOLLOWS), **CHANGEABLE))
    assert (figures(plan, "chp"), figures(plan, "unit")) == ([30, 30], [50, 10])


def test_followers_alone_form_no_island():
    plan = solve(island(unit(**FOLLOWS)))
    assert "a unit to form the island" in {violation.limit for violation in plan.verdict.violations}


def test_an_isochronous_unit_holds_the_frequency_and_so_takes_all_of_the_weather():
    plan = verified(island(unit(**ISOCHRONOUS), unit(name="gas", max_kw=30, cost_per_kwh=0.1), **CHANGEABLE))
    assert (figures(plan, "gas"), figures(plan, "unit")) == ([30, 30], [50, 10])
    assert [outcome.frequency_hz for outcome in plan.steps[0].outcomes] == pytest.approx([50, 50])


def test_isochronous_units_share_an_island_by_their_ratings_whatever_they_cost():
    units = unit(max_kw=80, cost_per_kwh=0.1, **ISOCHRONOUS), unit(name="small", max_kw=45, **ISOCHRONOUS)
    problem = island(*units)
    plan = verified(problem)
    assert (figures(plan, "unit"), figures(plan, "small")) == ([64], [36])
    drooping = verified(island(unit(max_kw=80, cost_per_kwh=0.1), unit(name="small", max_kw=45)))
    assert "load sharing" in {violation.limit for violation in verify(problem, drooping.steps).violations}


def test_a_connected_isochronous_unit_follows_its_setpoints_and_can_take_the_island():
    problem = lossless([0.1], generator=[unit(min_kw=10, **ISOCHRONOUS)], ready_to_island={"hours": 1}, **CHANGEABLE)
    plan = verified(problem)
    assert figures(plan, "unit") == [10, 10]
    lost = plan.steps[0].if_islanded
    assert [(o.devices["unit"]["kw"], o.frequency_hz) for o in lost] == [pytest.approx((kw, 50)) for kw in (80, 40)]


@pytest.mark.parametrize("droops", [FOLLOWS, {"voltage_droop_pct": None}, {}], ids=["follows", "one droop", "both"])
def test_a_unit_that_gives_no_kvar_is_planned_without(droops):
    plan = verified(lossless([0.5], load_kw=300, generator=[unit(**NO_KVAR, **droops)], **CHANGEABLE))
    assert (figures(plan, "unit"), figures(plan, "unit", "kvar")) == ([200, 200], [0, 0])


@pytest.mark.parametrize("missing", FOLLOWS)
def test_one_droop_alone_is_refused(missing):
    with pytest.raises(ValidationError, match="give both droops"):
        lossless([0.5], generator=[unit(**{missing: None})])


def with_battery(prices, soc, load_kw=10, sun_kw=0, export_price=0.0, **settings):
    free = {"charge_efficiency": 1, "discharge_efficiency": 1, "min_soc": 0, "max_soc": 1, "end_value_per_kwh": 0}
    battery = {"name": "battery", "bus": 2, "capacity_kwh": 100, "max_kw": 50} | free | settings
    pv = [{"name": "roof", "bus": 2, "rated_kw": 100}]
    problem = lossless(prices, load_kw=load_kw, sun=sun_kw / 100, battery=[battery], pv=pv, grid={"max_export_kw": 500})
    return with_states(with_steps(problem, export_price=export_price), battery=BatteryState(soc))


@pytest.mark.parametrize(("settings", "kw"), [({"max_charge_kw": 5}, -5), ({"max_charge_kw": 70}, -70), ({}, -50)])
def test_a_battery_charges_at_its_own_rate(settings, kw):
    plan = verified(with_battery([0.1, 0.5, 0.5], soc=0, load_kw=50, **settings))
    assert figures(plan, "battery") == [kw]


@pytest.mark.parametrize(
    ("key", "problem", "kw", "limit"),
    [
        ("may_export", {"prices": [0.5], "soc": 1, "export_price": 0.4}, 10, "no export from a battery"),
        ("may_charge_from_grid", {"prices": [0.1, 0.5], "soc": 0, "load_kw": 80}, -20, "no charging from the grid"),
    ],
)
def test_a_battery_keeps_to_what_it_is_permitted(key, problem, kw, limit):
    barred = with_battery(**problem, sun_kw=20, **{key: False})
    barred = replace(barred, steps=(barred.steps[0], *(replace(step, pv_clear_sky=0) for step in barred.steps[1:])))
    assert figures(verified(barred), "battery") == [kw]
    free = verified(replace(barred, site=with_battery(**problem).site))
    assert abs(figures(free, "battery")[0]) == 50
    assert limit in {violation.limit for violation in verify(barred, free.steps).violations}
