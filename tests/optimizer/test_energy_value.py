"""The value of stored energy, beside answers on paper and beside a linear program over every path of the weather."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from config.devices.battery import BatteryState
from config.devices.fuel_tank import FuelTankState
from optimizer.balance import balance_of
from optimizer.explain import is_congested
from optimizer.state import Pin
from optimizer.valuation.sweep import valued
from tests.optimizer.test_storage import FORMING, LOADS, TWO_STATES, series, with_battery
from tests.sites import unit, verified, with_state, with_states, with_steps

ROOF = {"name": "roof", "bus": 2, "rated_kw": 200}


def day(prices, soc=0.0, tables=(), **settings):
    return with_battery(prices, soc, tables, **{"end_value_per_kwh": None} | settings)


def seeing(problem, exact_steps=1):
    return valued(replace(problem, steps=problem.steps[:exact_steps]), problem.steps[exact_steps:])


def prices_at_the_end(problem, state=0):
    """Of the five fifths of the battery."""
    return np.reshape(seeing(problem).end_value.stored[state].prices, (5, -1)).mean(axis=1) / 0.99


def changed(problem, t, **changes):
    return replace(problem, steps=tuple(replace(s, **changes) if i == t else s for i, s in enumerate(problem.steps)))


def least_expected_cost(problem, state, stored_kwh):
    """Of all steps but the first, with a decision for each path. Columns: given, taken, bought, sold, sun, stored."""
    (battery,), (grid,), steps = problem.site.batteries, problem.site.grids, problem.steps[1:]
    paths = [path for n in range(len(steps)) for path in product((0, 1), repeat=n + 1)]
    cost, rows, sides, bounds = np.zeros((len(paths), 6)), [], [], []
    for i, path in enumerate(paths):
        step, last = steps[len(path) - 1], len(path) == len(steps)
        chance = np.prod([problem.transitions[a][b] for a, b in zip((state, *path), path, strict=False)])
        end_value = last * problem.end_value_per_kwh(battery)
        cost[i] = chance * np.array([battery.cost_per_kwh, 0, step.import_price, -step.export_price, 0, -end_value])
        power, energy = np.zeros((2, len(paths), 6))
        power[i], energy[i] = [1, -1, 1, -1, 1, 0], [1, -battery.charge_efficiency, 0, 0, 0, 1]
        if len(path) > 1:
            energy[paths.index(path[:-1]), 5] = -1
        rows += [power.ravel(), energy.ravel()]
        sides += [step.load_kw, stored_kwh * (len(path) == 1)]
        sun_kw = 200 * step.pv_clear_sky * problem.levels[path[-1]]
        bounds += [(0, kw) for kw in (battery.max_kw, battery.max_kw, 1000, grid.max_export_kw, sun_kw, 100)]
    return linprog(cost.ravel(), A_eq=rows, b_eq=sides, bounds=bounds).fun


@pytest.mark.parametrize("seed", range(12))
def test_the_worth_is_what_the_best_decisions_on_every_path_save(seed):
    random = np.random.default_rng(seed)
    stay = random.uniform(0.5, 0.9)
    weather = {"levels": [0.2, 1.0], "transitions": [[stay, 1 - stay], [1 - stay, stay]]}
    tables = {"weather": weather, "pv": [ROOF], "grid": {"max_export_kw": float(random.choice([0, 20, 500]))}}
    battery = {"max_kw": random.uniform(25, 100), "charge_efficiency": random.uniform(0.8, 1), "cost_per_kwh": 0.01}
    problem = day(random.uniform(0.1, 0.4, 6).tolist(), 0, tables, **battery)
    for t in range(6):
        problem = changed(problem, t, load_kw=random.uniform(10, 90), pv_clear_sky=random.random(), export_price=0.05)
    for state, curve in enumerate(seeing(problem).end_value.stored):
        savings = [
            least_expected_cost(problem, state, 0) - least_expected_cost(problem, state, kwh) for kwh in (30, 100)
        ]
        assert [curve.worth(kwh) / 0.99 for kwh in (30, 100)] == pytest.approx(savings, rel=0.01)


def test_a_short_horizon_charges_for_a_price_beyond_it():
    problem = day([0.1, 0.5, 0.2, 0.05], tables={"load_kw": 60})
    plan = verified(seeing(problem))
    assert series(plan, "kw") == pytest.approx([-100], abs=0.01)
    # 60 kWh serve at 0.5, and the other 40 at 0.2.
    assert plan.verdict.stored_value == pytest.approx(0.99 * (60 * 0.5 + 40 * 0.2), rel=1e-4)


def test_a_stated_end_value_keeps_its_meaning():
    plan = verified(seeing(day([0.1, 0.5], soc=0.5, end_value_per_kwh=0.05)))
    assert (series(plan, "soc")[0], plan.verdict.stored_value) == pytest.approx((0, -2.5), abs=1e-6)


def test_a_horizon_that_is_cut_short_does_not_take_the_value_of_its_old_end():
    problem = seeing(day([0.1, 0.1, 0.5]), exact_steps=2)
    assert problem.end_value
    assert replace(problem, steps=problem.steps[:1]).end_value is None


@pytest.mark.parametrize(("night_price", "kw"), [(0.12, -100), (0.18, 0)])
def test_a_long_horizon_weighs_the_paths_on_which_the_battery_spills(night_price, kw):
    # On half of the days the sun fills the battery anyway, and two steps later the state no longer shows which.
    # So a kWh from the night saves 0.3 on the other half, and is worth 0.15.
    problem = day([night_price, 0.3, 0.3, 0.3, 0.3], tables={"weather": TWO_STATES, "pv": [ROOF], "load_kw": 0})
    problem = changed(changed(problem, 1, pv_clear_sky=1), 4, load_kw=100)
    problem = replace(problem, site=problem.site.with_devices([battery(problem, end_value_per_kwh=0)]))
    plan = verified(seeing(problem, exact_steps=5))
    assert (len(plan.steps), series(plan, "kw")[0]) == (5, pytest.approx(kw, abs=0.01))


def battery(problem, **changes):
    return problem.site.batteries[0].model_copy(update=changes)


def test_the_loads_spread_is_counted():
    problem = changed(day([0.1, 0.5, 0.0], tables={"load_kw": 60}), 1, load_spread_kw=(-40, -20, 0, 20, 40))
    # Each fifth is needed with the chance that the load reaches it.
    assert prices_at_the_end(problem) == pytest.approx(0.5 * np.array([1, 0.9, 0.65, 0.35, 0.1]), abs=1e-4)


def test_several_batteries_share_one_value():
    problem = day([0.1, 0.5, 0.0], tables={"load_kw": 150})
    site = problem.site.model_copy(update={"batteries": [battery(problem), battery(problem, name="other")]})
    plan = verified(seeing(with_states(replace(problem, site=site), other=BatteryState(0.2))))
    assert sum(plan.steps[0].outcomes[0].figures("soc").values()) == pytest.approx(1.5, abs=1e-4)


def test_energy_that_keeps_the_billing_peak_is_worth_the_charge():
    problem = changed(day([0.1, 0.1, 0.0], soc=1, tables={"tariff": {"demand_charge_per_kw": 5}}), 1, load_kw=160)
    assert prices_at_the_end(with_state(problem, peak_kw=120)) == pytest.approx([5.1, 5.1, 0.1, 0.1, 0.1], abs=1e-4)


def test_a_peak_that_cannot_be_avoided_is_not_paid_for_in_every_step():
    problem = day([0.1] * 11, soc=1, tables={"tariff": {"demand_charge_per_kw": 5}})
    # A kWh lowers the peak of these 11 hours by 1/11 kW.
    assert prices_at_the_end(problem).max() == pytest.approx(0.1 + 5 / 11, abs=1e-4)


def test_readiness_keeps_energy_for_a_load_above_its_forecast():
    tables = {"load": LOADS, "ready_to_island": {"hours": 1}}
    problem = day([0.11, 0.1, 0.1], 1, tables, **FORMING)
    sure, unsure = (verified(seeing(with_steps(problem, load_band_kw=kw))) for kw in (0, 50))
    # The ward is 30% of the load, and its band 15 kW. Keeping a kWh costs 0.01, and lacking one 0.22. So it keeps what
    # is needed with a chance of 1 in 22, which is log10(22 / 2) bands.
    assert [series(plan, "soc")[0] for plan in (sure, unsure)] == pytest.approx([0.3, 0.3 + 0.15 * 1.04], abs=0.011)


@pytest.mark.parametrize(("level", "price"), [(0.5, 0.25), (0.05, 0.5)])
def test_in_an_island_it_is_worth_the_fuel_that_it_saves_and_more_when_that_is_short(level, price):
    generator = unit(cost_per_kwh=0, fuel_curve=[[0, 0], [200, 50]], fuel_price=1)
    tables = {"generator": [generator], "fuel_tank": [{"name": "tank", "capacity": 1000}], "islanded": (0, 1)}
    problem = with_states(day([0, 0], 1, tables, **FORMING), tank=FuelTankState(level))
    assert prices_at_the_end(problem) == pytest.approx([price] * 5, abs=1e-4)


@pytest.mark.parametrize(("later_price", "kw"), [(0.05, 0), (0.2, 20)])
def test_a_charger_waits_for_a_lower_price_beyond_the_horizon_and_not_for_a_higher(later_price, kw):
    charger = {"name": "van", "bus": 2, "max_kw": 20, "energy_kwh": 30, "shortfall_cost_per_kwh": 5}
    charger |= {"available_from": "12:00", "deadline": "16:00"}
    plan = verified(seeing(day([0.1, *[later_price] * 3], tables={"flexible_load": [charger]})))
    assert plan.steps[0].outcomes[0].devices["van"]["kw"] == pytest.approx(kw, abs=0.01)


def test_balancing_follows_the_value_beyond_the_planned_load():
    problem = seeing(changed(day([0.2, 0.5, 0.0], 0.9, {"load_kw": 10}, balancing=True), 1, load_kw=60))
    balance = balance_of(problem, verified(problem))
    # It stores a surplus, covers the load, and keeps 60 kWh for the dearer hour until the import limit needs them.
    assert [balance.battery_kw(kw) for kw in (-50, 10, 25, 80, 1050)] == pytest.approx([-10, 10, 25, 30, 50], abs=0.01)


def test_a_pin_or_an_island_leaves_the_first_step_to_the_plan():
    problem = day([0.1, 0.5], 0.5, **FORMING)
    pinned = with_state(problem, pins={("store", "ref_kw"): Pin(10, problem.steps[1].time)})
    guides = [seeing(each).guide for each in (problem, pinned, changed(problem, 0, islanded=True))]
    assert [guide is not None for guide in guides] == [True, False, False]


@pytest.mark.parametrize(("rating_kva", "congested"), [(150, True), (500, False)])
def test_a_plan_that_a_rating_holds_is_congested(rating_kva, congested):
    problem = with_battery([0.1, 0.5], 0)
    (line,) = problem.network.branches
    problem = replace(problem, network=replace(problem.network, branches=(replace(line, rating_kva=rating_kva),)))
    assert is_congested(problem, verified(problem)) == congested
