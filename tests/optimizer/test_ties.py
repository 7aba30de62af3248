"""Among plans of equal cost, the one that an engineer would choose."""

from dataclasses import replace

import pytest

from config.devices.battery import BatteryState
from config.devices.generator import GeneratorState
from tests.sites import lossless, unit, verified, with_state, with_states

BATTERY = {"capacity_kwh": 400, "max_kw": 100, "max_kvar": 100, "cost_per_kwh": 0, "end_value_per_kwh": 0}
BATTERY |= {"charge_efficiency": 1, "discharge_efficiency": 1, "min_soc": 0, "max_soc": 1}
CHARGER = {"name": "charger", "bus": 2, "max_kw": 20, "shortfall_cost_per_kwh": 1}


def now(problem):
    return verified(problem).steps[0].outcomes[0]


def with_bus(problem, **changes):
    first, second = problem.network.buses
    return replace(problem, network=replace(problem.network, buses=(first, replace(second, **changes))))


def two_batteries(bus, **tables):
    problem = lossless([0.1], battery=[BATTERY | {"name": name, "bus": bus} for name in "ab"], **tables)
    return with_states(problem, a=BatteryState(0.5), b=BatteryState(0.5))


def test_an_island_does_not_lower_its_voltage_to_save_a_little_iron_loss():
    problem = with_bus(lossless([0.2], islanded=[0], generator=[unit()]), shunt_kw=0.8)
    assert now(problem).vm_pu == pytest.approx((1, 1), abs=1e-3)


@pytest.mark.parametrize("bus", [1, 2])
def test_like_batteries_share_evenly_and_give_no_needless_kvar(bus):
    planned = now(two_batteries(bus)).devices
    assert [planned[name][key] for name in "ab" for key in ("kw", "kvar")] == pytest.approx([50, 0, 50, 0], abs=0.01)


def test_kvar_that_is_needed_is_shared():
    planned = now(with_bus(two_batteries(2, grid={"max_kvar": 10}), load_kvar=50)).devices
    assert [planned[name]["kvar"] for name in "ab"] == pytest.approx([20, 20], abs=0.1)


def test_generators_share_by_rating_unless_one_is_cheaper_or_held():
    def outputs(cost_per_kwh, held=""):
        units = [unit(name="a", max_kw=50), unit(name="b", max_kw=150, cost_per_kwh=cost_per_kwh)]
        units = [settings | {"min_up_minutes": 120} for settings in units]
        problem = lossless([1], generator=units, measured=GeneratorState(True, 10, minutes_in_state=0))
        planned = now(with_state(problem, held=frozenset(held))).devices
        return pytest.approx([planned[name]["kw"] for name in "ab"], abs=0.01)

    assert outputs(0.2) == [25, 75]
    assert outputs(0.21) == [50, 50]
    assert outputs(0.2, held="a") == [10, 90]


def test_inverters_are_curtailed_evenly():
    arrays = [{"name": name, "bus": 2, "rated_kw": 100, "max_kvar": 50} for name in "ab"]
    planned = now(lossless([0.1], sun=1.0, pv=arrays)).devices
    assert [planned[name][key] for name in "ab" for key in ("kw", "kvar")] == pytest.approx([50, 0, 50, 0], abs=0.01)


@pytest.mark.parametrize(
    ("prices", "kw"), [([0.1] * 6, [20, 20, 10, 0, 0, 0]), ([0.1] * 3 + [0.098] * 3, [0, 0, 0, 20, 20, 10])]
)
def test_a_charger_runs_in_one_block_and_early_unless_later_is_cheaper(prices, kw):
    charger = CHARGER | {"energy_kwh": 50, "available_from": "12:00", "deadline": "18:00"}
    plan = verified(lossless(prices, flexible_load=[charger]))
    assert [step.outcomes[0].devices["charger"]["kw"] for step in plan.steps] == pytest.approx(kw, abs=0.01)


def test_an_off_grid_site_burns_its_fuel_last_while_the_sun_is_uncertain():
    """The battery holds three of the four hours' load."""
    store = BATTERY | {"name": "store", "bus": 2, "capacity_kwh": 600, "max_kw": 200}
    store |= {"frequency_droop_pct": 1, "voltage_droop_pct": 4}
    weather = {"levels": [0.5, 1.0], "transitions": [[0.5, 0.5], [0.5, 0.5]]}
    pv = {"name": "roof", "bus": 2, "rated_kw": 10}
    problem = lossless(
        [0] * 4, islanded=range(4), sun=0.1, generator=[unit()], battery=[store], pv=[pv], weather=weather
    )
    state = replace(problem.state, devices={**problem.state.devices, "store": BatteryState(0.5)})
    plan = verified(replace(problem, site=problem.site.model_copy(update={"grids": []}), state=state))
    given_kw = [sum(o.probability * o.devices["unit"]["kw"] for o in step.outcomes) for step in plan.steps]
    assert given_kw == pytest.approx([0, 0, 0, 97], abs=1)
