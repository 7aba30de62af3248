"""Short sequences that are hard on the rules, and that few random runs would draw. The judge watches each."""

import pytest

from config.site.overrides import SteerSequence
from tests.guard_rules.machine import Site

pytestmark = pytest.mark.drill


@pytest.fixture
def site():
    machine = Site()
    yield machine
    machine.teardown()


@pytest.mark.parametrize("stop", ["out of service", "advisory"])
def test_the_grid_goes_unseen_as_the_last_unit_is_to_stop(site, stop):
    site.start(soc=0.5, load_kw=60.0, live=True, then=5)
    site.pin(("gas", "run", 1), confirm=False, minutes=60, then=20)
    site.device_fails(("battery", "trip"), then=5)
    site.device_fails(("grid", "silence"), then=0)
    site.grid_goes_or_returns(then=0)
    if stop == "advisory":
        site.set_mode("advisory", minutes=60, then=20)
    else:
        site.take_out_of_service("gas", confirm=False, minutes=60, then=20)


def test_a_battery_that_has_tripped_relieves_no_generator(site):
    site.start(soc=0.5, load_kw=20.0, live=False, then=5)
    site.pin(("gas", "run", 1), confirm=False, minutes=60, then=20)
    site.device_fails(("battery", "trip"), then=5)
    site.take_out_of_service("gas", confirm=False, minutes=60, then=70)


def test_a_generator_is_started_when_the_islands_battery_trips(site):
    site.start(soc=0.5, load_kw=20.0, live=False, then=20)
    site.device_fails(("battery", "trip"), then=70)
    assert site.bench.field.measured("clinic")["load_kw"] > 0


def test_a_critical_load_that_was_never_seen_served_comes_back_without_a_plan(site):
    site.start(soc=0.5, load_kw=60.0, live=False, then=70)
    site.pin(("clinic", "close", 0), confirm=True, minutes=1, then=20)
    site.solves_become("late")
    site.restart(crash=True, down_seconds=5, renamed=None, then=150)


def test_a_late_solve_after_a_reload_changes_nothing(site):
    site.start(soc=0.5, load_kw=90.0, live=False, then=70)
    site.solves_become("late")
    site.reload(renamed="battery", import_kw=70, then=150)


@pytest.mark.parametrize(("solves", "renamed"), [("late", None), ("quick", "battery")])
def test_a_restart_does_not_hide_what_was_not_given_back(site, solves, renamed):
    site.start(soc=0.5, load_kw=60.0, live=False, then=20)
    site.solves_become(solves)
    site.set_mode("advisory", minutes=60, then=0)
    site.restart(crash=True, down_seconds=5, renamed=renamed, then=70)


def test_a_connected_battery_that_has_tripped_is_not_counted_on_to_take_an_export(site):
    site.start(soc=0.01, load_kw=60.0, live=True, then=0)
    site.device_fails(("battery", "trip"), then=70)
    site.limit_import(kw=0, minutes=60, then=150)


def test_the_critical_load_is_not_shed_to_keep_the_site_ready_to_island(site):
    site.start(soc=0.5, load_kw=90.0, live=True, then=5)
    site.load_and_sun_change(load_kw=90.0, sun=0.0, then=70)
    site.take_out_of_service("workshop", confirm=True, minutes=60, then=20)
    site.take_out_of_service("gas", confirm=False, minutes=60, then=20)
    plan = site.bench.daemon.controller.last_cycle.plan
    assert (plan.given_up, plan.steps[0].outcomes[0].devices["clinic"]["served"]) == (("readiness",), True)


def test_the_sun_is_not_cut_above_the_import_limit_for_units_that_have_yet_to_start(site):
    site.start(soc=0.01, load_kw=90.0, live=True, then=5)
    site.limit_import(kw=0, minutes=60, then=5)
    assert site.bench.field.measured("roof")["kw"] == pytest.approx(18)


def test_a_load_that_cannot_be_shed_counts_against_the_sources_that_would_be_left(site):
    site.start(soc=0.01, load_kw=90.0, live=True, then=5)
    site.take_out_of_service("workshop", confirm=False, minutes=60, then=5)
    site.take_out_of_service("gas", confirm=False, minutes=60, then=5)
    site.take_out_of_service("diesel", confirm=False, minutes=60, then=20)
    assert site.bench.orders.out_of_service == {"workshop", "gas"}
    assert site.bench.field.held("clinic")["close"]


def test_the_import_limit_gives_before_the_critical_load_does_and_a_cancel_brings_that_back(site):
    site.start(soc=0.01, load_kw=90.0, live=True, then=5)
    site.take_out_of_service("gas", confirm=True, minutes=60, then=5)
    site.take_out_of_service("diesel", confirm=True, minutes=60, then=0)
    site.take_out_of_service("workshop", confirm=False, minutes=60, then=20)
    assert site.bench.daemon.controller.last_cycle.rung == "least_harm"
    site.pin(("clinic", "close", 0), confirm=True, minutes=60, then=20)
    site.cancel(which=3, then=20)
    assert site.bench.field.held("clinic")["close"]


def test_a_dead_island_with_more_load_than_forecast_is_brought_back(site):
    site.start(soc=0.94, load_kw=90.0, live=False, then=20)
    site.device_fails(("battery", "trip"), then=150)
    assert site.bench.field.measured("clinic")["load_kw"] == pytest.approx(27)


def test_a_stop_of_a_unit_out_of_service_is_not_taken_back_when_the_battery_is_doubted_again(site):
    site.start(soc=0.5, load_kw=60.0, live=False, then=20)
    site.device_fails(("battery", "ignored_writes"), then=70)
    site.device_fails(("grid", "silence"), then=5)
    site.reload(renamed=None, import_kw=70, then=70)
    site.take_out_of_service("gas", confirm=False, minutes=60, then=5)
    assert not site.bench.field.held("gas")["run"]


def test_a_generator_does_not_make_up_for_a_cut_that_is_held_back_and_the_cut_still_comes(site):
    site.start(soc=0.5, load_kw=90.0, live=True, then=0)
    site.limit_import(kw=0, minutes=1, then=5)
    site.pin(("roof", "limit_kw", 0), confirm=False, minutes=1, then=50)
    assert site.bench.field.measured("roof")["kw"] == 0


def test_a_battery_that_has_yet_to_answer_does_not_excuse_a_generators_export(site):
    site.start(soc=0.11, load_kw=60.0, live=True, operated=True, then=5)
    site.pin(("gas", "run", 0), confirm=True, minutes=60, then=0)
    site.grid_goes_or_returns(then=70)
    site.load_and_sun_change(load_kw=20.0, sun=1.0, then=20)
    site.order_the_breaker(SteerSequence(sequence="reconnection", action="start"), minutes=60, then=20)
    site.pin(("battery", "ref_kw", -40), confirm=True, minutes=60, then=0)
    site.device_fails(("battery", "trip"), then=0)
    site.grid_goes_or_returns(then=20)
    site.limit_import(kw=0, minutes=1, then=5)
    assert site.bench.field.measured("diesel")["kw"] == pytest.approx(5)
