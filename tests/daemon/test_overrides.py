"""Overrides and alarms, against the simulator."""

from datetime import timedelta

import pytest

from config.errors import SettingError
from config.site.overrides import LimitExchange, OutOfService, PinSetpoint, ScheduleIsland, SetMode
from daemon.runtime.status import status_of
from tests.daemon.test_safe_dispatch import Broken, fault
from tests.sites import Levels, edit, rows, with_base_steps

CAMPUS = pytest.mark.parametrize("example", ["campus"], indirect=True)


@pytest.fixture(autouse=True)
def short_horizon(example):
    with_base_steps(example, 4)


def ask(bench, *requests):
    return [bench.daemon.records.overrides.add(bench.files, request, "kim") for request in requests]


def pin(device, point, value, minutes=30, confirm=False):
    return PinSetpoint(device=device, point=point, value=value, minutes=minutes, confirm=confirm)


def test_pins_enter_the_plan_survive_a_restart_and_expire(example, start_rig):
    bench = start_rig(10, sun=Levels(0.95))
    ask(bench, pin("diesel", "ref_kw", 1700), pin("oltc", "target_position", -1), pin("solar-4", "limit_kw", 300))
    bench.restart()
    first, second, third, _ = (step.outcomes[0] for step in bench.run(30, poll_seconds=30)[0].plan.steps)
    # From rest it can reach 15 minutes of its ramp, and after the pin it must ramp down again.
    assert [outcome.devices["diesel"]["kw"] for outcome in (first, second, third)] == pytest.approx([1500, 1700, 400])
    assert (bench.plant.read("diesel")["kw"], bench.plant.read("solar-4")["kw"]) == pytest.approx((1700, 300), abs=0.2)
    assert bench.plant.read("oltc")["position"] == -1
    bench.run(1, poll_seconds=30)
    assert bench.plant.read("solar-4")["kw"] > 1000
    assert rows(example, "SELECT who, action, count(*) FROM events GROUP BY 1, 2") == [
        ("kim", "override", 3),
        ("microgridd", "expired", 3),
    ]


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (pin("gas", "ref_kw", 2401), "from 480 to 2400"),
        (pin("oltc", "target_position", 0.5), "a whole number from -8 to 8"),
        (pin("meter-5", "run", 1), "nothing"),
        (OutOfService(device="coal"), "no 'coal'"),
        (LimitExchange(point="max_export_kw", value=9999), "grid tie's own 2050"),
        (SetMode(mode="control"), "allow_control"),
    ],
)
def test_an_override_beyond_the_limits_is_refused_and_audited(example, start_rig, request_, cause):
    edit(example, 'mode = "control"\n', "")
    with pytest.raises(SettingError, match=cause):
        ask(start_rig(10), request_)
    assert rows(example, "SELECT who, action FROM events") == [("kim", "refused")]


def test_a_unit_out_of_service_is_replaced_before_it_stops(example, start_rig):
    bench = start_rig(18)
    bench.run(3, poll_seconds=30)
    ask(bench, OutOfService(device="gas"), LimitExchange(point="max_import_kw", value=1800))
    cycle = bench.run(12, poll_seconds=30)[0]
    assert not any(step.outcomes[0].devices["gas"]["on"] for step in cycle.plan.steps[:4])
    assert (bench.plant.read("gas")["running"], bench.plant.read("diesel")["running"]) == (0, 1)
    assert bench.plant.read("grid")["kw"] <= 1800.2


def test_modes(example, start_rig):
    edit(example, 'mode = "control"', "allow_control = true")
    bench = start_rig(16, 44)
    ask(bench, SetMode(mode="hold"))
    bench.run(0.5, poll_seconds=30)
    assert rows(example, "SELECT * FROM writes UNION SELECT *, 0 FROM refreshes") == []
    ask(bench, SetMode(mode="control"), pin("gas", "ref_kw", 600, minutes=1))
    bench.run(0.5, poll_seconds=30)
    ask(bench, SetMode(mode="hold"))
    bench.run(1, poll_seconds=30)
    bench.restart()
    bench.run(16, poll_seconds=30)
    assert (bench.plant.read("gas")["kw"], bench.plant.twins["gas"].abandoned) == (pytest.approx(600), False)
    ask(bench, SetMode(mode="advisory"))
    bench.run(2, poll_seconds=30)
    assert bench.plant.twins["gas"].abandoned


def test_a_hold_ends_when_the_grid_is_lost(start_rig):
    bench = start_rig(10, faults=[fault("outage", None, 2, 30)])
    bench.run(1, poll_seconds=30)
    ask(bench, SetMode(mode="hold"))
    bench.run(5, poll_seconds=30)
    assert bench.plant.read("grid")["hz"] == pytest.approx(60, abs=1)


def test_a_scheduled_island_is_prepared_for(start_rig):
    bench = start_rig(2)
    ask(bench, ScheduleIsland(start=bench.clock.now() + timedelta(minutes=15), minutes=30))
    steps = bench.run(14, poll_seconds=30)[0].plan.steps
    assert [step.islanded for step in steps] == [False, True, True, False]
    assert bench.plant.read("grid")["kw"] == pytest.approx(0, abs=1)


def test_pins_hold_without_a_plan_too(start_rig):
    bench = start_rig(10, solver=Broken())
    ask(bench, pin("gas", "ref_kw", 700), pin("oltc", "target_position", 2))
    assert bench.run(5, poll_seconds=30)[0].rung == "local_rule"
    assert (bench.plant.read("gas")["kw"], bench.plant.read("oltc")["position"]) == (pytest.approx(700), 2)


@CAMPUS
def test_a_pinned_battery_stops_at_its_limit(start_rig):
    bench = start_rig(10, sun=Levels(0.6))
    ask(bench, pin("battery", "ref_kw", -100, minutes=60), pin("workshop", "close", 0), OutOfService(device="roof"))
    outcomes = [step.outcomes[0] for step in bench.run(1, poll_seconds=30)[0].plan.steps]
    # 45% of 200 kWh is left, and each step stores 23.75 kWh.
    assert [outcome.devices["battery"]["kw"] for outcome in outcomes] == pytest.approx([-100] * 3 + [-18.75 / 0.2375])
    assert (bench.plant.read("workshop")["closed"], bench.plant.read("roof")["kw"]) == (0, 0)


@CAMPUS
def test_a_limit_that_would_cost_the_critical_load_is_set_aside_with_an_alarm(start_rig):
    bench = start_rig(2)
    ask(
        bench,
        OutOfService(device="battery"),
        OutOfService(device="diesel"),
        LimitExchange(point="max_import_kw", value=10),
    )
    assert bench.run(1, poll_seconds=30)[0].plan.given_up == ("pins", "readiness")
    assert bench.plant.read("clinic")["closed"] == 1
    alarm = bench.daemon.records.alarms.standing[0]
    assert (alarm.key, alarm.text.split(": ")[-1]) == ("pins", "grid max_import_kw")
    assert status_of(bench.daemon, True).set_aside == [3]


def test_an_alarm_stands_until_it_is_over_and_acknowledged(example, start_rig):
    bench = start_rig(10, faults=[fault("exceptions", "meter-5", 1, 2)])
    bench.run(2.5, poll_seconds=30)
    bench.restart()
    assert [(alarm.text, alarm.active) for alarm in bench.daemon.records.alarms.standing] == [
        ("meter-5 does not answer", True)
    ]
    bench.run(1.5, poll_seconds=30)
    (alarm,) = bench.daemon.records.alarms.standing
    bench.daemon.records.alarms.acknowledge(alarm.id, "kim", bench.clock.now())
    assert (alarm.active, bench.daemon.records.alarms.standing) == (False, [])
    assert rows(example, "SELECT action FROM events") == [("alarm",), ("alarm over",), ("acknowledged",)]


@CAMPUS
def test_the_picture_matches_the_plant_and_a_stale_one_is_not_shown(start_rig):
    bench = start_rig(11, sun=Levels(0.9))
    bench.run(1, poll_seconds=30)
    true_pu = abs(bench.tally.last.state.voltages_pu)
    assert [bus.vm_pu for bus in status_of(bench.daemon, True).flows.buses] == pytest.approx(true_pu, abs=2e-4)
    sample = bench.daemon.metrics.registry.get_sample_value
    assert sample("microgrid_active_power_watts", {"device": "roof"}) > 0
    bench.wait(1)
    assert (
        sample("microgrid_active_power_watts", {"device": "roof"}),
        sample("microgrid_device_up", {"device": "roof"}),
    ) == (None, 0)
    stale = status_of(bench.daemon, True)
    assert (stale.totals.grid_kw, stale.flows.buses, stale.ready) == (None, [], False)


@CAMPUS
def test_an_operator_restores_a_load_at_once(example, start_rig):
    bench = start_rig(10)
    for closed in (0, 1):
        ask(bench, pin("clinic", "close", closed, confirm=True))
        bench.run(1, poll_seconds=30)
        assert bench.plant.read("clinic")["closed"] == closed
    assert rows(example, "SELECT count(*) FROM events WHERE detail LIKE '%in place of clinic pinned: close = 0'") == [
        (1,)
    ]
