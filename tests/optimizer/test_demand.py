"""Loads, generators' fuel and starts, and margins, on problems whose answers are worked out by hand."""

from dataclasses import replace
from datetime import timedelta
from itertools import product

import pytest

from config.devices.flexible_load import FlexibleLoadState
from config.devices.generator import GeneratorState
from config.devices.load import LoadState
from optimizer.verify.plan import verify
from tests.sites import case, edit, lossless, read_case, unit, verified, with_state, with_states, with_steps


def three_loads(costs=(50, 5, 1), **settings):
    """Of 50, 30 and 20 kW, the most important first."""
    return [
        {"name": name, "bus": 2, "share_of_bus": share, "priority": i + 1, "lost_load_cost_per_kwh": cost} | settings
        for i, (name, share, cost) in enumerate(zip("abc", (0.5, 0.3, 0.2), costs, strict=True))
    ]


def served(plan):
    return ["".join(name for name, on in step.outcomes[0].figures("served").items() if on) for step in plan.steps]


@pytest.mark.parametrize(
    ("max_kw", "kept", "cost"), [(100, "abc", 20), (90, "ab", 16 + 20), (75, "a", 10 + 150 + 20), (40, "", 2500 + 170)]
)
def test_shedding_goes_by_priority(max_kw, kept, cost):
    plan = verified(lossless([1], islanded=[0], generator=[unit(max_kw=max_kw)], load=three_loads()))
    assert (served(plan), plan.verdict.expected_cost) == ([kept], pytest.approx(cost, rel=1e-3))


def test_priority_outranks_the_cost_of_lost_load():
    problem = lossless([1], islanded=[0], generator=[unit(max_kw=90)], load=three_loads(costs=(1, 5, 50)))
    (step,) = verified(problem).steps
    assert not step.outcomes[0].devices["c"]["served"]
    reordered = problem.site.model_copy(
        update={"loads": [k.model_copy(update={"priority": 4 - k.priority}) for k in problem.site.loads]}
    )
    assert [v.limit for v in verify(replace(problem, site=reordered), [step]).violations] == ["shedding by priority"]


def test_a_shed_load_rests_before_it_comes_back():
    problem = lossless([0.1] * 4, islanded=[0], generator=[unit(max_kw=90)], load=three_loads(min_off_minutes=150))
    assert served(verified(problem)) == ["ab", "ab", "ab", "abc"]
    just_shed = with_states(with_steps(problem, islanded=False), c=LoadState(False, minutes_in_state=100))
    assert served(verified(just_shed)) == ["ab", "abc", "abc", "abc"]


def test_a_critical_load_comes_back_as_soon_as_it_can_be_served():
    problem = lossless([0.1] * 3, islanded=[0], generator=[unit(max_kw=40)], load=three_loads(min_off_minutes=150))
    assert served(verified(problem)) == ["", "a", "a"]
    just_opened = with_states(with_steps(problem, islanded=False), a=LoadState(False, minutes_in_state=1))
    assert served(verified(just_opened)) == ["abc"] * 3


def test_a_load_with_its_own_forecast_comes_on_top():
    problem = with_steps(lossless([0.1], load=[{"name": "pump", "bus": 2, "power_factor": 0.8}]), loads_kw={"pump": 40})
    exchange = verified(problem).steps[0].outcomes[0].devices["grid"]
    assert (exchange["kw"], exchange["kvar"]) == pytest.approx((140, 30), abs=0.3)


def test_the_overloaded_nine_bus_site_sheds_in_priority_order(nine_bus):
    for bus, (priority, share, cost) in product((5, 7, 9), ((1, 0.4, 30), (2, 0.3, 10), (3, 0.3, 2))):
        keys = f'name = "{priority} at {bus}"\nbus = {bus}\nshare_of_bus = {share}\npriority = {priority}'
        edit(nine_bus / "site.toml", "[[pv]]", f"[[load]]\n{keys}\nlost_load_cost_per_kwh = {cost}\n[[pv]]")
    plan = verified(replace(read_case(nine_bus), steps=case("nine-bus-overload").steps))
    for step in plan.steps:
        loads = step.outcomes[0].figures("served")
        shed, kept = ([name[0] for name in loads if loads[name] == on] for on in (False, True))
        assert "1" not in shed
        assert min(shed) >= max(kept)


def charger(prices, deadline, delivered_kwh=0, **settings):
    """The horizon starts at noon."""
    load = {
        "name": "ev",
        "bus": 2,
        "max_kw": 20,
        "energy_kwh": 30,
        "shortfall_cost_per_kwh": 2,
        "available_from": "11:00",
    }
    problem = lossless(prices, load_kw=0, flexible_load=[load | {"deadline": deadline} | settings])
    plan = verified(with_states(problem, ev=FlexibleLoadState(delivered_kwh)))
    return [round(step.outcomes[0].devices["ev"]["kw"], 3) for step in plan.steps], round(plan.verdict.expected_cost, 3)


def test_the_ev_deadline():
    prices = [0.3, 0.1, 0.2, 0.01]
    assert charger(prices, "15:00") == ([0, 20, 10, 0], 4)
    assert charger(prices, "15:00", delivered_kwh=25) == ([0, 5, 0, 0], 0.5)
    assert charger(prices, "13:15") == ([20, 5, 0, 0], 6.5 + 2 * 5)
    assert charger(prices, "15:00", available_from="13:30", energy_kwh=15) == ([0, 10, 5, 0], 2)
    # After the horizon there is an hour left, for 20 kWh.
    assert charger(prices, "17:00") == ([0, 0, 0, 10], 0.1)


def test_an_energy_that_cannot_be_had_is_named():
    load = {"name": "ev", "bus": 2, "max_kw": 20, "energy_kwh": 50, "shortfall_cost_per_kwh": 2}
    problem = lossless([0.1] * 3, flexible_load=[load | {"available_from": "12:00", "deadline": "14:00"}])
    assert verified(problem).verdict.missed_kwh == {"ev": pytest.approx(10)}


def test_a_new_billing_period_starts_from_no_peak():
    problem = lossless([0.0, 0.0], tariff={"demand_charge_per_kw": 10, "billing_day": 18})
    over_midnight = tuple(replace(step, time=step.time + timedelta(hours=11)) for step in problem.steps)
    assert verified(
        with_state(replace(problem, steps=over_midnight), peak_kw=95)
    ).verdict.expected_cost == pytest.approx(1050)


def test_a_fuel_curve_sets_the_economic_output():
    # A kWh takes 0.2 litres up to 60 kW, and 0.4 beyond.
    curved = unit(cost_per_kwh=0, fuel_curve=[[0, 2], [60, 14], [200, 70]], fuel_price=1.5)
    plan = verified(lossless([0.45], generator=[curved]))
    assert plan.steps[0].outcomes[0].devices["unit"]["kw"] == pytest.approx(60)
    assert plan.verdict.expected_cost == pytest.approx(14 * 1.5 + 40 * 0.45)


@pytest.mark.parametrize(("made", "running"), [(0, [True, False, True]), (1, [True, True, True]), (2, [False] * 3)])
def test_starts_a_day(made, running):
    measured = GeneratorState(False, 0, starts_in_last_day=made)
    plan = verified(lossless([0.9, 0.1, 0.9], generator=[unit(min_kw=50, max_starts_per_day=2)], measured=measured))
    assert [step.outcomes[0].devices["unit"]["on"] for step in plan.steps] == running


def test_reserve_stays_free_below_the_import_limit_and_in_an_island():
    units = [unit(max_kw=105), unit(name="spare", no_load_cost_per_hour=1, cost_per_kwh=0.3)]
    problem = lossless(
        [0.1, 0.1], islanded=[1], generator=units, grid={"max_import_kw": 100}, margins={"reserve_pct": 10}
    )
    connected, island = (step.outcomes[0] for step in verified(problem).steps)
    assert connected.devices["grid"]["kw"] == pytest.approx(90)
    assert island.devices["spare"]["on"]


def test_a_voltage_margin_keeps_the_plan_off_the_limits():
    problem = case("nine-bus")
    margins = problem.site.margins.model_copy(update={"voltage_pu": 0.01})
    for chosen, highest in (
        (problem, 1.05),
        (replace(problem, site=problem.site.model_copy(update={"margins": margins})), 1.04),
    ):
        plan = verified(chosen)
        assert max(max(o.vm_pu[1:]) for step in plan.steps for o in step.outcomes) == pytest.approx(highest, abs=1e-6)


def test_a_margin_that_cannot_be_had_is_given_up():
    plan = verified(lossless([1], islanded=[0], generator=[unit(max_kw=105)], margins={"reserve_pct": 10}))
    assert plan.given_up == ("reserve",)


# With no sun the peak would rise by 50 kW, which costs 500. The unit prevents that for 100.
@pytest.mark.parametrize(("chance", "runs", "cost"), [(0.05, False, 0.05 * 500), (0.3, True, 100)])
def test_a_rare_cloud_starts_no_unit_against_the_demand_charge(chance, runs, cost):
    problem = lossless(
        [0.0],
        sun=1.0,
        pv=[{"name": "roof", "bus": 2, "rated_kw": 50}],
        generator=[unit(cost_per_kwh=0, start_cost=100)],
        weather={"levels": [0.0, 1.0], "transitions": [[chance, 1 - chance]] * 2},
        tariff={"demand_charge_per_kw": 10, "expected_peak_kw": 50},
    )
    plan = verified(problem)
    assert plan.steps[0].outcomes[0].devices["unit"]["on"] == runs
    assert plan.verdict.expected_cost == pytest.approx(cost, abs=0.1)
