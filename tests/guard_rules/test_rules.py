"""The whole controller keeps the guard's rules, and the judge notices when it does not."""

from contextlib import closing

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.stateful import run_state_machine_as_test

from config.site.overrides import OutOfService, PinSetpoint, SetMode
from tests.guard_rules.bench import Bench
from tests.guard_rules.machine import EVENTS, Site
from tests.guard_rules.rules import RuleBrokenError


@pytest.mark.drill
def test_no_order_of_events_breaks_a_rule():
    quick = settings(max_examples=12, stateful_step_count=EVENTS, suppress_health_check=list(HealthCheck))
    run_state_machine_as_test(Site, settings=quick)


def write(bench, device, **setpoints):
    """Past the guard."""
    with bench.judge.polling():
        bench.field.write(device, setpoints)


def paralyse(bench):
    bench.daemon.devices.write = lambda setpoints, audit: dict.fromkeys(setpoints)
    bench.daemon.devices.release = lambda names, audit: dict.fromkeys(names)


def stop_the_last_source(bench):
    bench.override(PinSetpoint(device="gas", point="run", value=1))
    bench.run(30)
    bench.set_fault("battery", "trip")
    bench.set_grid(live=False)
    write(bench, "diesel", run=0)
    write(bench, "gas", run=0)


def shed_the_clinic(bench):
    write(bench, "clinic", close=0)


def leave_the_clinic_off(bench):
    paralyse(bench)
    bench.field.plant.write("clinic", {"close": 0})
    bench.run(60)


def leave_the_island_dark(bench):
    paralyse(bench)
    bench.set_fault("battery", "trip")
    bench.set_grid(live=False)
    bench.run(330)


def charge_beyond_the_import_limit(bench):
    bench.set_load(130.0)
    write(bench, "battery", ref_kw=-40)


def start_a_unit_with_no_plan(bench):
    bench.run(70)
    write(bench, "diesel", run=1)


def keep_the_battery_in_silence(bench):
    paralyse(bench)
    bench.field.write("battery", {"ref_kw": -5})
    bench.override(SetMode(mode="advisory"))
    bench.run(60)


def start_a_unit_out_of_service(bench):
    bench.override(OutOfService(device="diesel"))
    write(bench, "diesel", run=1)


def leave_the_array_in_service(bench):
    paralyse(bench)
    bench.override(OutOfService(device="roof"))
    bench.run(330)


def close_the_grid_breaker(bench):
    write(bench, "grid", close=1)


@pytest.mark.parametrize(
    ("rule", "offence"),
    [
        (1, stop_the_last_source),
        (2, shed_the_clinic),
        (2, leave_the_clinic_off),
        (2, leave_the_island_dark),
        (3, charge_beyond_the_import_limit),
        (4, start_a_unit_with_no_plan),
        (5, keep_the_battery_in_silence),
        (6, start_a_unit_out_of_service),
        (6, leave_the_array_in_service),
        (7, close_the_grid_breaker),
    ],
)
def test_the_judge_notices(rule, offence):
    with closing(Bench()) as bench:
        bench.run(10)
        with pytest.raises(RuleBrokenError, match=f"rule {rule}:"):
            offence(bench)


def close_onto_a_dead_utility(bench):
    bench.set_grid(live=False)
    write(bench, "grid", close_order=1)


def close_out_of_synchronism(bench):
    bench.field.write("grid", {"open_order": 1})
    bench.field.write("battery", {"ref_hz": 49})
    write(bench, "grid", close_order=1)


def reset_again_and_again(bench):
    for _ in range(2):
        bench.field.plant.twins["grid"].relay.lockout = True
        write(bench, "grid", reset_order=1)


@pytest.mark.parametrize("offence", [close_onto_a_dead_utility, close_out_of_synchronism, reset_again_and_again])
def test_the_judge_notices_an_unsafe_order_to_the_breaker(offence):
    with closing(Bench(operated=True)) as bench:
        bench.run(10)
        with pytest.raises(RuleBrokenError, match="rule 7:"):
            offence(bench)
