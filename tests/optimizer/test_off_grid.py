"""Sites with no grid, their fuel and their spinning reserve, worked out on paper."""

from dataclasses import replace

import pytest

from config.devices.battery import BatteryState
from config.devices.fuel_tank import FuelTankState
from config.devices.generator import GeneratorState
from optimizer.verify.plan import verify
from tests.sites import lossless, unit, verified, with_states, with_steps

# It burns 2 litres an hour, and a quarter of a litre for each kWh.
DIESEL = unit(cost_per_kwh=0, fuel_curve=[[0, 2], [200, 52]], fuel_price=1.0)
TANK = {"name": "tank", "capacity": 1000, "reserve_level": 0.1}
DROOPS = {"frequency_droop_pct": 1, "voltage_droop_pct": 4, "max_kvar": 50}
IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1, "min_soc": 0, "max_soc": 1}
BATTERY = {"name": "battery", "bus": 2, "capacity_kwh": 200, "max_kw": 150} | DROOPS | IDEAL


def off_grid(hours, **tables):
    return lossless([0] * hours, islanded=range(hours), grid=[], **tables)


def load(name, priority, cost):
    return {"name": name, "bus": 2, "share_of_bus": 0.5, "priority": priority, "lost_load_cost_per_kwh": cost}


def figures(plan, device, key):
    return [step.outcomes[0].devices[device][key] for step in plan.steps]


def village(level):
    loads = [load("clinic", 1, 50), load("mill", 2, 2)]
    return with_states(off_grid(4, generator=[DIESEL], fuel_tank=[TANK], load=loads), tank=FuelTankState(level))


def test_the_level_falls_by_what_is_burnt():
    problem = village(0.5)
    plan = verified(problem)
    assert figures(plan, "tank", "level") == pytest.approx([0.473, 0.446, 0.419, 0.392])
    fuller = verify(with_states(problem, tank=FuelTankState(0.6)), plan.steps)
    assert {violation.limit for violation in fuller.violations} == {"fuel stock"}


@pytest.mark.parametrize(("level", "mill_hours"), [(0.21, 4), (0.185, 2), (0.1, 0), (0.0, 0)])
def test_the_reserve_serves_only_the_critical_load_whatever_the_gauge_shows(level, mill_hours):
    """The clinic takes 58 litres over the horizon, and each hour of the mill 12.5."""
    plan = verified(village(level))
    assert (sum(figures(plan, "clinic", "served")), sum(figures(plan, "mill", "served"))) == (4, mill_hours)


@pytest.mark.parametrize(("level", "kw"), [(0.5, 100), (0.1, 0)])
def test_the_reserve_replaces_no_import(level, kw):
    problem = with_states(lossless([3.0], generator=[DIESEL], fuel_tank=[TANK]), tank=FuelTankState(level))
    assert figures(verified(problem), "unit", "kw") == pytest.approx([kw], abs=0.01)


@pytest.mark.parametrize(("level", "given_up"), [(0.2, ()), (0.05, ("readiness",))])
def test_readiness_needs_fuel(level, given_up):
    """Four hours of 100 kW take at least 104 litres."""
    problem = lossless([0.1], generator=[DIESEL], fuel_tank=[TANK], ready_to_island={"hours": 4})
    assert verified(with_states(problem, tank=FuelTankState(level))).given_up == given_up


@pytest.mark.parametrize(("reserve_kw", "running"), [(100, 1), (101, 2)])
def test_spinning_reserve_starts_a_second_set(reserve_kw, running):
    units = [unit(name=name, no_load_cost_per_hour=1) for name in "ab"]
    plan = verified(off_grid(1, generator=units, margins={"reserve_kw": reserve_kw}))
    assert sum(plan.steps[0].outcomes[0].figures("on").values()) == running


@pytest.mark.parametrize(("minutes", "runs"), [(0, False), (30, False), (31, True)])
def test_a_battery_counts_only_for_the_reserve_that_its_energy_backs(minutes, runs):
    """After the hour it has 20 kWh left, which give 40 kW for 30 minutes."""
    margins, battery = {"reserve_kw": 40, "reserve_minutes": minutes}, BATTERY | {"end_value_per_kwh": 0}
    problem = off_grid(1, generator=[unit(start_cost=1)], battery=[battery], margins=margins)
    problem = with_states(problem, battery=BatteryState(0.6), unit=GeneratorState(on=False, kw=0))
    plan = verified(problem)
    assert (figures(plan, "unit", "on"), plan.given_up) == ([runs], ())
    longer = problem.site.model_copy(
        update={"margins": problem.site.margins.model_copy(update={"reserve_minutes": 60})}
    )
    assert verify(replace(problem, site=longer), plan.steps).holds == runs


def test_a_site_with_no_fuel_stores_the_sun_that_its_horizon_does_not_need():
    problem = off_grid(1, battery=[BATTERY], pv=[{"name": "pv", "bus": 2, "rated_kw": 160}])
    assert figures(verified(with_steps(problem, pv_clear_sky=1.0)), "battery", "kw") == pytest.approx([-60], abs=0.01)
