"""A charger gets nothing or at least its `min_kw`. The answers are worked out on paper, and noon is the start."""

from dataclasses import replace
from datetime import timedelta

import pytest

from config.devices.flexible_load import FlexibleLoadState
from optimizer.model.nodes import Nodes
from optimizer.model.site import SiteModel
from optimizer.state import Pin
from optimizer.verify.plan import verify
from tests.sites import NOON, lossless, verified, with_state, with_states

CAR = {"name": "car", "bus": 2, "min_kw": 4, "max_kw": 11, "energy_kwh": 10, "shortfall_cost_per_kwh": 5}


def charging(prices, loads_kw=None, import_kw=1000, **settings):
    car = CAR | {"available_from": "11:00", "deadline": f"{12 + len(prices)}:00"} | settings
    problem = lossless(prices, load_kw=0, flexible_load=[car], grid={"max_import_kw": import_kw})
    steps = (replace(step, load_kw=kw) for step, kw in zip(problem.steps, loads_kw or [0] * len(prices), strict=True))
    return replace(problem, steps=tuple(steps))


def powers(problem):
    return [round(step.outcomes[0].devices["car"]["kw"], 4) for step in verified(problem).steps]


def test_room_below_the_least_power_is_not_used():
    # The cheap hours have 2 kW free. So the load costs 2 + 3.6, and the car's 10 kWh cost 0.3 each.
    problem = charging([0.1, 0.1, 0.3, 0.3], [10, 10, 6, 6], import_kw=12, min_kw=4.14)
    assert powers(problem)[:2] == [0, 0]
    assert verified(problem).verdict.expected_cost == pytest.approx(8.6)


def test_a_remainder_takes_from_the_cheaper_step():
    assert powers(charging([0.1, 0.2], energy_kwh=12)) == [8, 4]


@pytest.mark.parametrize(("delivered_kwh", "kw"), [(9, [0, 4]), (9.9, [0, 4]), (9.99, [0, 0]), (10, [0, 0])])
def test_a_small_need_is_finished_at_the_least_power(delivered_kwh, kw):
    # Missing 0.1 kWh would cost 0.5, less than the 0.8 of the hour at 4 kW, of which the car takes only what it needs.
    problem = with_states(charging([0.3, 0.2]), car=FlexibleLoadState(delivered_kwh))
    assert powers(problem) == kw
    assert verified(problem).verdict.missed_kwh == {}


def test_a_need_between_one_steps_most_and_two_steps_least_is_finished():
    assert powers(charging([0.1, 0.2], import_kw=4.5, energy_kwh=4.6)) == [4, 4]


def test_a_need_that_cannot_be_finished_still_gets_all_it_can():
    assert powers(charging([0.1, 0.2], energy_kwh=23)) == [11, 11]


def test_a_negative_price_earns_nothing_on_energy_that_the_car_cannot_take():
    assert powers(charging([-0.2, -0.1], energy_kwh=5)) == [5, 0]


@pytest.mark.parametrize(("cap_kw", "kw"), [(3, [0, 10]), (4, [4, 6]), (7, [6, 4])])
def test_a_pin_below_the_least_power_stops_it(cap_kw, kw):
    pins = {("car", "limit_kw"): Pin(cap_kw, NOON + timedelta(hours=1))}
    assert powers(with_state(charging([0.1, 0.2]), pins=pins)) == kw


def test_a_part_of_a_step_counts_only_its_minutes():
    # 11 kWh in the first hour leave 2 for a quarter of the second.
    assert powers(charging([0.1, 0.1], deadline="13:15", energy_kwh=13)) == [11, 8]


def test_without_a_least_power_the_limit_sent_for_a_part_of_a_step_delivers_the_need():
    # 2 kWh in the quarter of an hour that is left.
    assert powers(charging([0.1], min_kw=0, deadline="12:15", energy_kwh=2)) == [8]


@pytest.mark.parametrize(
    ("kw", "limit"), [((7, 3), "least power"), ((7, 4), "maximum energy"), ((4, 4, 4, 4), "maximum energy")]
)
def test_the_verifier_checks_it(kw, limit):
    free = charging([0.1 * (t + 1) for t in range(len(kw))], min_kw=0, max_kw=kw[0], energy_kwh=sum(kw))
    assert powers(free) == list(kw)
    assert [v.limit for v in verify(charging([0.1] * len(kw)), verified(free).steps).violations] == [limit]


def test_without_a_least_power_there_are_no_binaries():
    problem = charging([0.1, 0.2], min_kw=0)
    nodes = Nodes(problem)
    assert not SiteModel(problem, nodes).program(problem, nodes).integer.any()
