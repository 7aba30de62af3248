"""The whole controller, on devices that lack what our own have, and giving them back."""

import logging
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from adapters.clock import SteppedClock
from adapters.files.site_file import read_site
from config.errors import SettingError
from config.site.overrides import OutOfService, PinSetpoint, SetMode
from daemon.runtime.assembly import assemble, open_records
from tests.adapters.mocks import SILENCE, Unit, gateway, sunspec_unit, table, write_site
from tests.daemon.test_safe_dispatch import Broken
from tests.sites import NOON, Spy, edit

SUNSPEC, SUNGROW, DEEP_SEA = "sunspec = true", 'profile = "sungrow-sh"', 'profile = "deepsea-gencomm"'
TIE = "[points]\n" + "".join(
    f'{name} = {{ table = "input", address = {address}, type = "int16" }}\n'
    for address, name in enumerate(["closed", "kw", "hz"])
)
START, STOP = [35732, 29803], [35733, 29802]


def tie(closed=1, kw=10, hz=50):
    return Unit({("input", 0): [closed, kw % 65536, hz]})


def inverter(kw):
    return sunspec_unit(
        {103: {"W": 1000 * kw, "W_SF": 0}, 123: {"WMaxLimPct": 100, "WMaxLimPct_SF": 0, "WMaxLim_Ena": 1}}
    )


def sungrow():
    return Unit({("input", 13000): [0] * 22 + [500], ("holding", 13049): [0, 0xCC, 0]})


def deep_sea(running):
    return Unit({("holding", 772): [1], ("holding", 1408): [3 * running], ("holding", 1536): [0, 10_000 * running]})


def orders(unit):
    return [words for _, _, words in unit.writes]


@pytest.fixture
def site(tmp_path):
    with ExitStack() as stack:

        def start(units, devices, solver=None, change=("", ""), **options):
            server = stack.enter_context(gateway({99: tie()} | units))
            options = {"grid": 'unit = 99, map = "tie.toml"', "link": "timeout_seconds = 0.5", "tie": TIE} | options
            path, clock = write_site(tmp_path, devices, server.port, **options), SteppedClock(NOON)
            edit(path, *change)
            records = stack.enter_context(open_records(None, clock))
            bench = SimpleNamespace(units=server.units, solver=solver or Spy(), path=path, records=records)

            def start_daemon():
                bench.daemon = stack.enter_context(assemble(read_site(path), clock, bench.solver, records))

            def run(polls=1):
                for _ in range(polls):
                    bench.daemon.poll()
                    if trigger := bench.daemon.controller.due():
                        bench.daemon.controller.cycle(trigger)
                    bench.daemon.devices.wait_until_idle()
                    clock.advance(6)
                return bench.daemon.controller.last_cycle

            bench.start_daemon, bench.run = start_daemon, run
            bench.override = lambda request: records.overrides.add(bench.daemon.files, request, "test")
            bench.stop = lambda: bench.daemon.supervisor.give_back(bench.daemon.files.points)
            bench.alarms = lambda: [alarm.text for alarm in records.alarms.standing if alarm.active]
            start_daemon()
            return bench

        yield start


@pytest.mark.parametrize("solver", [None, Broken()], ids=["planned", "local rule"])
def test_an_islands_only_running_unit_is_not_stopped_until_another_is_on_line(site, solver):
    a, b = deep_sea(True), deep_sea(False)
    dear = table("generator", DEEP_SEA, "b", 2).replace("cost_per_kwh = 0.05", "cost_per_kwh = 5")
    bench = site({1: a, 2: b, 99: tie(closed=0, kw=0)}, table("generator", DEEP_SEA, "a") + dear, solver)
    bench.run()
    bench.override(OutOfService(device="a"))
    bench.run(20)  # for longer than b may take to start
    assert (orders(a), orders(b)[0]) == ([], START)
    assert "a is out of service, but runs on until another source can carry the island" in bench.alarms()


def test_the_unit_out_of_service_stops_once_it_is_relieved(site):
    a, b = deep_sea(True), deep_sea(False)
    dear = table("generator", DEEP_SEA, "b", 2).replace("cost_per_kwh = 0.05", "cost_per_kwh = 5")
    bench = site({1: a, 2: b, 99: tie(closed=0, kw=0)}, table("generator", DEEP_SEA, "a") + dear)
    bench.run()
    bench.override(OutOfService(device="a"))
    bench.run(2)
    b.put("holding", 1408, [3])
    bench.run()
    assert orders(a) == [STOP]


@pytest.mark.parametrize("solver", [None, Broken()], ids=["planned", "local rule"])
def test_a_silent_inverter_does_not_set_the_other_free_where_export_is_barred(site, solver):
    a, b = inverter(20), inverter(20)
    bench = site({1: a, 2: b, 99: tie(kw=-30)}, table("pv", SUNSPEC, "a") + table("pv", SUNSPEC, "b", 2), solver)
    bench.run()
    assert a.point("123.WMaxLimPct") + b.point("123.WMaxLimPct") in (33, 34)  # 10 kW of 30
    b.habit = lambda *_: 11
    cycle = bench.run(5)
    assert (a.point("123.WMaxLimPct"), cycle.rung) == (0, "local_rule" if solver else "fresh_plan")


def test_pv_may_be_only_measured_or_only_forecast(site):
    devices = table("pv", SUNSPEC, "measured") + table("pv", None, "forecast")
    bench = site({1: sunspec_unit({103: {"W": 24_000, "W_SF": 0}}), 99: tie(kw=-38)}, devices, export_kw=100)
    planned = bench.run(3).plan.steps[0].outcomes[0].devices
    assert [planned[name]["kw"] for name in ("measured", "forecast", "grid")] == pytest.approx([24, 24, -38], rel=0.003)
    assert (bench.solver.problems[0].state.held, bench.alarms()) == ({"measured", "forecast"}, [])
    bench.run(150)
    assert bench.records.store.loads_since(NOON)[0][2] == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize(("clear_sky", "conditions"), [(0, {}), (0.8, {"it": "lost"})])
def test_an_inverter_may_fall_silent_at_night(site, clear_sky, conditions):
    unit = inverter(0)
    bench = site({1: unit}, table("pv", SUNSPEC))
    forecast = bench.path.parent / "forecast.csv"
    forecast.write_text(forecast.read_text().replace(",0.8", f",{clear_sky}"))
    bench.start_daemon()
    bench.run()
    unit.habit = lambda *_: 11
    bench.run(5)
    assert bench.daemon.supervisor.view.conditions == conditions


def test_a_site_with_no_breaker_signal_starts_no_generator_when_its_meter_is_lost(site):
    genset = deep_sea(False)
    dear = table("generator", DEEP_SEA).replace("cost_per_kwh = 0.05", "cost_per_kwh = 5")
    bench = site({1: genset}, dear, grid='unit = 98, profile = "eastron-sdm630"')
    assert (bench.run(4).rung, bench.alarms(), orders(genset)) == ("fresh_plan", ["grid does not answer"], [])


def test_a_grid_meter_on_the_utilitys_side_makes_no_blackout_of_an_island(site):
    genset = deep_sea(True)
    bench = site({1: genset, 99: tie(closed=0, kw=0, hz=0)}, table("generator", DEEP_SEA))
    bench.run(2)
    genset.put("holding", 1536, [0, 14_000])
    bench.run(15)
    assert bench.alarms() == ["The site is an island"]
    genset.put("holding", 1536, [0, 0])
    bench.run()
    assert "Blackout: the network is dead" in bench.alarms()


def stop(bench):
    bench.stop()


def advisory_mode(bench):
    bench.override(SetMode(mode="advisory"))
    bench.run()


def last_fallback(bench):
    bench.solver.solve, bench.units[99].habit = Broken().solve, lambda *_: 11
    assert bench.run(4).rung == "released"


def reload_as_advisory(bench):
    edit(bench.path, 'mode = "control"', 'mode = "advisory"')
    old = bench.daemon.supervisor
    bench.start_daemon()
    bench.daemon.supervisor.take_over(old)


def crash_and_restart_as_advisory(bench):
    edit(bench.path, 'control.mode = "control"', "control.allow_control = true")
    bench.start_daemon()
    bench.run()


@pytest.mark.parametrize(
    "ending", [stop, advisory_mode, last_fallback, reload_as_advisory, crash_and_restart_as_advisory]
)
def test_a_battery_is_never_left_charging_by_force(site, ending):
    battery = sungrow()
    bench = site({1: battery}, table("battery", SUNGROW))
    bench.run()
    assert battery.get("holding", 13049, 3) == [2, 0xAA, 10_000]
    ending(bench)
    assert battery.get("holding", 13049, 2) == [0, 0xCC]
    writes = len(battery.writes)
    bench.run(3) if ending is not stop else bench.stop()
    assert len(battery.writes) == writes


def test_a_device_that_cannot_be_given_back_raises_an_alarm_until_it_can(site):
    battery = sungrow()
    bench = site({1: battery}, table("battery", SUNGROW))
    bench.run()
    battery.habit = lambda *_: SILENCE
    advisory_mode(bench)
    assert "it has not been given back: it does not answer" in bench.alarms()
    battery.habit = lambda *_: None
    bench.run(4)
    assert (battery.get("holding", 13049, 1), bench.alarms()) == ([0], [])


def test_a_site_that_was_only_ever_advisory_is_not_written_to_at_its_stop(site):
    battery = sungrow()
    bench = site(
        {1: battery}, table("battery", SUNGROW), change=('control.mode = "control"', "control.allow_control = true")
    )
    bench.run(2)
    bench.stop()
    assert battery.writes == []


@pytest.mark.parametrize(
    ("grid", "import_kw", "sent"),
    [(tie(kw=0), 100, [STOP]), (tie(closed=0, kw=0), 100, []), (tie(kw=0, hz=0), 100, []), (tie(kw=0), 5, [])],
    ids=["connected", "island", "dead utility", "weak connection"],
)
def test_a_generator_is_given_back_only_if_the_grid_can_take_its_place(site, grid, import_kw, sent):
    genset, array = deep_sea(True), inverter(0)
    devices = table("generator", DEEP_SEA) + table("pv", SUNSPEC, "roof", 2).replace("rated_kw = 30", "rated_kw = 3")
    bench = site({1: genset, 2: array, 99: grid}, devices, import_kw=import_kw)
    bench.run()
    bench.stop()
    assert orders(genset) == sent
    kept = [event.detail for event in bench.records.store.events(10) if event.action == "not given back"]
    assert ("it: the site may need its power" in kept) == (not sent)
    assert ("roof: the site is an island" in kept) == (grid.get("input", 0, 1) == [0])


def test_a_generator_that_stops_after_it_was_given_back_has_not_tripped(site):
    genset = deep_sea(True)
    bench = site({1: genset, 99: tie(kw=0)}, table("generator", DEEP_SEA))
    bench.run()
    advisory_mode(bench)
    genset.put("holding", 1408, [0])
    bench.run(25)  # for longer than a start may take
    assert bench.alarms() == []
    bench.override(SetMode(mode="control"))
    bench.run(2)
    assert (bench.daemon.supervisor.view.conditions, bench.alarms()) == ({}, [])


def test_droop_references_can_be_sent_at_no_load(site):
    registers = {("holding", address): [0] for address in (505, 508, 509, 50002, 50010, 50011, 50012)}
    genset = Unit(registers | {("holding", 507): [0, 0], ("holding", 510): [0, 0]}, whole_values=True)
    bench = site({1: genset}, table("generator", 'profile = "woodward-easygen-3500", nominal_volts = 231'))
    told = bench.run().command.setpoints["it"]
    # 4% of 50 Hz over 40 kW, and 5% of 400 V over 20 kvar.
    assert genset.get("holding", 509, 1) == [round(100 * (50 + 0.05 * told["ref_kw"]))] == [5050]
    assert genset.get("holding", 510, 2)[1] == pytest.approx(400 * told["ref_pu"] + told["ref_kvar"], abs=0.7)


def test_a_failed_write_logs_its_cause(site, caplog):
    battery = sungrow()
    battery.habit = lambda function, address, _: function > 4 and address == 13051 and 3
    with caplog.at_level(logging.WARNING):
        site({1: battery}, table("battery", SUNGROW)).run()
    assert (
        "it: writing ref_kw = -10: refused: Modbus exception 3 (illegal value) on writing holding 13051" in caplog.text
    )


@pytest.mark.parametrize(
    ("device", "point", "value", "cause"),
    [
        ("it", "ref_kw", 10, "it cannot be told ref_kw"),
        ("roof", "limit_kw", 1, "cannot be told"),
        ("car", "limit_kw", 2, "at least 4.14"),
    ],
)
def test_a_pin_that_the_device_could_not_obey_is_refused(site, device, point, value, cause):
    charger = table("flexible_load", 'profile = "abb-terra-ac"', "car", 2)
    bench = site({}, table("generator", DEEP_SEA) + table("pv", None, "roof") + charger)
    with pytest.raises(SettingError, match=cause):
        bench.override(PinSetpoint(device=device, point=point, value=value))


def test_a_running_generator_is_not_stopped_when_its_link_comes_back(site):
    genset = deep_sea(True)
    bench = site({1: genset, 99: tie(kw=0)}, table("generator", DEEP_SEA))
    bench.run()
    genset.habit = lambda *_: 11
    assert not bench.run(4).command.setpoints["it"]["run"]
    genset.habit = lambda *_: None
    assert bench.run(4).command.setpoints["it"]["run"]
    assert STOP not in orders(genset)


def loses_its_charge_reading(function, address, count):
    return function == 4 and address <= 13022 < address + count and 2


def refuses_a_power(function, address, _):
    return function > 4 and address == 13051 and 3


@pytest.mark.parametrize("habit", [loses_its_charge_reading, refuses_a_power])
def test_a_battery_that_cannot_be_supervised_is_not_left_charging_by_force(site, habit):
    battery = sungrow()
    bench = site({1: battery}, table("battery", SUNGROW))
    bench.run()
    battery.habit = habit
    bench.override(PinSetpoint(device="it", point="ref_kw", value=-5))
    bench.run(5)
    assert battery.get("holding", 13049, 2) == [0, 0xCC]


def test_a_generator_with_a_bad_reading_stops_when_it_is_taken_out_of_service(site):
    genset = deep_sea(True)
    bench = site({1: genset, 99: tie(kw=0)}, table("generator", DEEP_SEA))
    bench.run()
    genset.put("holding", 1536, [0x7FFF, 0xFFFC])
    bench.run(4)
    assert (orders(genset), bench.alarms()) == ([], ["it answers, but a reading is not available"])
    bench.override(OutOfService(device="it"))
    bench.run()
    assert orders(genset) == [STOP]


def test_a_release_that_meets_a_busy_device_at_a_stop_is_repeated(site):
    battery = sungrow()
    bench = site({1: battery}, table("battery", SUNGROW))
    bench.run()
    busy = iter([6])
    battery.habit = lambda function, *_: function > 4 and next(busy, None)
    bench.stop()
    assert battery.get("holding", 13049, 2) == [0, 0xCC]


def test_an_inverter_that_is_out_of_service_is_not_set_free_when_control_ends(site):
    array = inverter(5)
    bench = site({1: array}, table("pv", SUNSPEC))
    bench.override(OutOfService(device="it"))
    bench.run()
    advisory_mode(bench)
    assert (array.point("123.WMaxLimPct"), array.point("123.WMaxLim_Ena")) == (0, 1)
    assert bench.alarms() == ["it has not been given back: it is out of service"]
