"""A later step that lacks the reserve does not cost the present step its precautions."""

from dataclasses import replace

import pytest

from config.devices.battery import BatteryState
from optimizer.engine import Engine
from optimizer.step import Sky
from optimizer.verify.plan import verify
from tests.sites import lossless, unit, verified, with_states, with_steps

SETS = [unit(name=name, max_kw=60, no_load_cost_per_hour=1) for name in "ab"]
MARGINS = {"reserve_kw": 20}


def loaded(problem, *loads_kw):
    return replace(problem, steps=tuple(replace(s, load_kw=kw) for s, kw in zip(problem.steps, loads_kw, strict=True)))


def island(*loads_kw):
    """One set carries 40 kW with its reserve, and both carry 100 kW."""
    hours = len(loads_kw)
    return loaded(lossless([0] * hours, islanded=range(hours), grid=[], generator=SETS, margins=MARGINS), *loads_kw)


def running(plan):
    return sum(plan.steps[0].outcomes[0].figures("on").values())


@pytest.mark.parametrize(
    ("loads_kw", "given_up", "sets", "solves"),
    [((55, 100), (), 2, 1), ((55, 101), ("later_reserve",), 2, 3), ((101, 55), ("reserve",), 2, 3)],
)
def test_the_present_step_keeps_its_reserve_if_it_can(monkeypatch, loads_kw, given_up, sets, solves):
    asked, solve = [], Engine.solve
    monkeypatch.setattr(Engine, "solve", lambda *arguments: asked.append(arguments) or solve(*arguments))
    plan = verified(island(*loads_kw))
    assert (plan.given_up, running(plan), len(asked)) == (given_up, sets, solves)


def test_the_verifier_holds_the_first_step_to_its_reserve_and_no_other():
    problem = island(55, 101)
    unreserved = verified(problem.without("reserve"))
    (violation,) = verify(problem.without("later_reserve"), unreserved.steps).violations
    assert (violation.limit, violation.step, violation.amount) == ("reserve", 0, pytest.approx(15))


@pytest.mark.parametrize(("max_kw", "given_up"), [(100, ("later_reserve",)), (40, ("readiness", "later_reserve"))])
def test_readiness_comes_back_with_it_if_it_can(max_kw, given_up):
    tables = {"grid": {"max_import_kw": 60}, "generator": [unit(max_kw=max_kw)], "ready_to_island": {"hours": 1}}
    plan = verified(loaded(lossless([0.1, 0.1], margins=MARGINS, **tables), 50, max_kw + 50))
    assert (plan.given_up, plan.ready_to_island) == (given_up, "readiness" not in given_up)
    assert plan.steps[0].outcomes[0].devices["grid"]["kw"] == pytest.approx(40)


@pytest.mark.parametrize("sky", [None, Sky((0.5,), ((1.0,),), (0.0, 1.0))])
def test_the_reserve_for_wind_is_kept_in_the_same_way(sky):
    turbine = {"name": "wind", "bus": 2, "rated_kw": 200, "uncertainty_pct": 50}
    problem = lossless([0, 0], islanded=[0, 1], generator=SETS, renewable=[turbine], horizon={"firm_steps": 2})
    plan = verified(loaded(with_steps(problem, renewables_kw={"wind": 60}, sky=sky), 100, 160))
    assert (plan.given_up, running(plan)) == (("later_reserve",), 2)


def test_it_is_not_kept_with_energy_that_the_critical_load_needs_later():
    """Keeping 20 kW free on the grid now would take 10 kWh of the 30 that the ward needs in the outage."""
    ideal = {"charge_efficiency": 1, "discharge_efficiency": 1, "min_soc": 0, "max_soc": 1}
    forming = {"frequency_droop_pct": 1, "voltage_droop_pct": 4, "max_kvar": 50}
    battery = {"name": "battery", "bus": 2, "capacity_kwh": 30, "max_kw": 32} | ideal | forming
    ward = {"name": "ward", "bus": 2, "share_of_bus": 0.5, "priority": 1, "lost_load_cost_per_kwh": 50}
    tables = {"grid": {"max_import_kw": 60}, "battery": [battery], "load": [ward], "margins": MARGINS}
    problem = with_states(loaded(lossless([0.1, 0.1], islanded=[1], **tables), 50, 30), battery=BatteryState(1.0))
    plan = verified(problem)
    assert plan.given_up == ("reserve",)
    assert [step.outcomes[0].devices["ward"]["served"] for step in plan.steps] == [True, True]
