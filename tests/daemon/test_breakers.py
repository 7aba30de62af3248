"""Breakers in the network: dead parts, ties, reclosing, and a load that is shed upstream."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from adapters.files.site_file import read_site
from config.devices.generator import GeneratorState
from config.errors import InputError
from config.site.overrides import OutOfService, PinSetpoint, SteerSequence
from config.site.scenario import Fault
from daemon.drills.rig import rig
from daemon.runtime.status import status_of
from optimizer.command import with_starts_kept
from tests.daemon.processes import microgridd
from tests.daemon.two_feeders import closed, trail, write_two_feeders
from tests.sites import edit, planner, rows, with_state

NORMAL = {"north", "south", "main", "spur"}
POLL_SECONDS = 4
LINE_TO_BUS_6 = "{ from_bus = 4, to_bus = 6, length_km = 0.01, r_ohm_per_km = 0.1, x_ohm_per_km = 0.1 },"
BREAKER_TO_BUS_6 = """[[breaker]]
name = "own"
from_bus = 4
to_bus = 6
may_operate = true
modbus = { link = "plant", unit = 7, profile = "banshee-relay", nominal_volts = 231 }
[[load]]"""
WAITING = "reclose at own: waiting for a reset at the relay"


@pytest.fixture
def example(tmp_path):
    return write_two_feeders(tmp_path)


def fault(kind, device=None, after=0.2, minutes=2, **more):
    return {"kind": kind, "device": device, "after_minutes": after, "minutes": minutes, **more}


def kw(bench, name):
    return bench.plant.twins[name].measurements["kw"]


def alarms(bench):
    return {alarm.text for alarm in bench.daemon.records.alarms.standing if alarm.active}


def watched(bench, minutes):
    """The breakers that are closed after each poll."""
    states = []
    for _ in range(round(60 * minutes / POLL_SECONDS)):
        bench.run(POLL_SECONDS / 60, POLL_SECONDS)
        states.append(closed(bench))
    return states


def are_paralleled(state):
    return state >= {"north", "main", "tie", "south"}


def override(bench, request):
    bench.daemon.records.overrides.add(bench.daemon.files, request, "test")


def test_a_tie_feeds_a_dead_feeder_and_opens_before_that_returns_to_its_utility(start_rig):
    bench = start_rig(12, faults=[fault("outage", "north")])
    states = watched(bench, 2)
    assert closed(bench) == {"south", "main", "spur", "tie"}
    assert kw(bench, "south") == pytest.approx(55, abs=1)
    states += watched(bench, 2)
    assert closed(bench) == NORMAL
    assert not any(map(are_paralleled, states))
    assert (kw(bench, "north"), kw(bench, "south")) == pytest.approx((35, 20), abs=0.5)
    assert (alarms(bench), bench.plant.bad_writes) == (set(), [])


def test_where_connections_may_be_joined_the_return_has_no_break(example, start_rig):
    edit(example, "reclose_seconds = 10", "reclose_seconds = 10, may_parallel = true")
    bench = start_rig(12, faults=[fault("outage", "north")])
    watched(bench, 2)
    dark_seconds = bench.tally.excursions["blackout"].seconds
    watched(bench, 2)
    assert closed(bench) == NORMAL
    assert bench.tally.excursions["blackout"].seconds == dark_seconds


def test_a_tie_that_may_not_be_operated_stays_open(example, start_rig):
    edit(example, '"open"\nmay_operate = true', '"open"')
    bench = start_rig(12, faults=[fault("outage", "north")])
    assert not any("tie" in state for state in watched(bench, 2))
    assert "Blackout: the part of the network behind north is dead" in alarms(bench)
    assert bench.daemon.controller.last_cycle.rung == "fresh_plan"
    voltages = {bus.number: bus.vm_pu for bus in status_of(bench.daemon, healthy=True).flows.buses}
    assert voltages == pytest.approx({1: 0, 2: 0, 5: 0, 3: 1, 4: 1}, abs=0.002)


def test_an_island_feeds_the_other_feeder_and_sheds_upstream_what_it_cannot_carry(start_rig):
    """The diesel's 50 kW carry both buses' 40 kW, but not the pumps' 15 kW on top."""
    bench = start_rig(12, faults=[fault("outage")])
    watched(bench, 2)
    assert closed(bench) == {"main", "tie"}
    assert kw(bench, "diesel") == pytest.approx(40, abs=0.5)
    states = watched(bench, 4)
    assert closed(bench) == NORMAL
    assert not any(map(are_paralleled, states))
    assert bench.plant.bad_writes == []


def test_no_tie_is_closed_that_the_sources_could_not_carry(example, start_rig):
    edit(example, "max_kw = 50", "max_kw = 30")
    bench = start_rig(12, faults=[fault("outage")])
    assert not any("tie" in state for state in watched(bench, 2))
    assert kw(bench, "diesel") == pytest.approx(20, abs=0.5)


def test_a_passing_fault_is_reclosed(start_rig):
    bench = start_rig(12, faults=[fault("lockout", "main", minutes=0.1)])
    states = watched(bench, 1)
    assert closed(bench) == NORMAL
    assert not any("tie" in state for state in states)
    assert {"reclose at main done", "joining at main done"} <= set(trail(bench))


def test_a_lasting_fault_is_reclosed_once_and_never_fed_through_the_tie(start_rig):
    bench = start_rig(12, faults=[fault("lockout", "main", minutes=10)])
    states = watched(bench, 2)
    bench.restart()
    states += watched(bench, 1)
    assert not any("tie" in state for state in states)
    assert trail(bench).count("reclose at main: resetting the lockout") == 1
    assert "The protection of main has tripped on a fault" in alarms(bench)


def test_by_default_no_fault_is_reclosed(start_rig):
    bench = start_rig(12, faults=[fault("lockout", "spur", minutes=0.1)])
    watched(bench, 1)
    assert closed(bench) == NORMAL - {"spur"}
    assert bench.plant.twins["spur"].relay.lockout
    assert bench.plant.bad_writes == []


def test_a_breaker_that_somebody_opened_stays_open_until_an_operator_asks(example, start_rig):
    edit(example, '"open"\nmay_operate = true', '"open"')
    bench = start_rig(12)
    watched(bench, 0.2)
    bench.plant.write("main", {"open_order": 1})
    watched(bench, 1)
    assert "main" not in closed(bench)
    assert "main was not opened by the daemon or by an outage, so it stays open until you start joining" in alarms(
        bench
    )
    override(bench, SteerSequence(sequence="joining", action="start", minutes=5))
    watched(bench, 1)
    assert closed(bench) == NORMAL


def test_no_tie_feeds_a_part_that_somebody_has_switched_off(start_rig):
    bench = start_rig(12)
    watched(bench, 0.2)
    bench.plant.write("main", {"open_order": 1})
    assert not any("tie" in state for state in watched(bench, 1))


def test_a_tie_that_does_not_move_raises_an_alarm(start_rig):
    bench = start_rig(12, faults=[fault("outage", "north", minutes=10), fault("stuck_breaker", "tie", minutes=10)])
    watched(bench, 3)
    assert "The joining at tie has failed: the breaker does not close" in alarms(bench)


def test_a_load_without_an_address_is_pinned_through_its_breaker(start_rig):
    bench = start_rig(12)
    watched(bench, 0.2)
    assert bench.daemon.supervisor.view.snapshot.readings["pumps"].values["load_kw"] == pytest.approx(15, abs=0.5)
    override(bench, PinSetpoint(device="pumps", point="close", value=0, minutes=5))
    watched(bench, 0.2)
    assert closed(bench) == NORMAL - {"spur"}
    assert kw(bench, "north") == pytest.approx(20, abs=0.2)
    assert "blackout" not in bench.tally.excursions
    assert [bus.number for bus in status_of(bench.daemon, healthy=True).flows.buses if not bus.vm_pu] == [5]


def test_a_stopped_unit_that_a_fault_has_cut_off_is_left_alone(example, start_rig):
    edit(example.parent / "network.toml", "{ number = 5,", "{ number = 6, kv = 0.4 }, { number = 5,")
    edit(example.parent / "network.toml", "line = [", "line = [\n" + LINE_TO_BUS_6)
    edit(example, '"diesel"\nbus = 4', '"diesel"\nbus = 6')
    edit(example, "[[load]]", BREAKER_TO_BUS_6)
    bench = start_rig(12, faults=[fault("lockout", "own")])
    watched(bench, 1)
    assert (bench.plant.twins["diesel"].setpoints["run"], trail(bench)[-1:]) == (0, [WAITING])
    assert (bench.daemon.controller.last_cycle.rung, status_of(bench.daemon, True).islanded) == ("fresh_plan", False)


def test_a_backtest_runs_on_the_normal_arrangement(example):
    history = example.parent / "history.csv"
    hours = "".join(f"2019-07-{day:02} {hour:02}:00,55\n" for day in range(1, 11) for hour in range(24))
    history.write_text("time,load_kw\n" + hours)
    days = ("--start", "2019-07-08", "--days", "2", "--strategy", "no_control", "--json")
    done = microgridd("backtest", example, "--history", history, *days)
    assert json.loads(done.stdout)["strategies"]["no_control"]["cost"] == pytest.approx(48 * 55 * 0.2, rel=0.01)


def test_a_breaker_that_is_out_of_service_sheds_nothing(start_rig):
    bench = start_rig(12, faults=[fault("outage")])
    override(bench, OutOfService(device="spur", minutes=10))
    assert all("spur" in state for state in watched(bench, 1.5))


def test_an_island_sheds_what_has_outgrown_its_sources_without_a_plan(example, start_rig):
    """With 8% more, the load of 55 kW passes the diesel's 56 kW."""
    edit(example, "max_kw = 50", "max_kw = 56")
    bench = start_rig(12, faults=[fault("outage", minutes=10), fault("wrong_load", after=3, size_pct=8)])
    watched(bench, 3)
    assert closed(bench) == {"main", "spur", "tie"}
    bench.daemon.poll()
    assert closed(bench) == {"main", "tie"}
    assert trail(bench)[-1].startswith("load_shedding")


def test_a_unit_that_is_slow_to_start_is_started_for_readiness(example, start_rig):
    edit(example, "start_delay_seconds = 10", "start_delay_seconds = 600")
    edit(example, "control =", "ready_to_island = { hours = 1 }\ncontrol =")
    bench = start_rig(12)
    watched(bench, 0.2)
    assert bench.plant.twins["diesel"].setpoints["run"]


def test_a_plan_that_ends_before_a_start_does_not_call_it_off(example, start_rig):
    edit(example, "start_delay_seconds = 10", "start_delay_seconds = 1200")
    edit(example, "horizon = { steps = 2 }", "horizon = { steps = 3 }\nready_to_island = { hours = 1 }")
    bench = start_rig(12)
    watched(bench, 0.2)
    problem, command = bench.daemon.controller.last_planned.problem, bench.daemon.supervisor.command
    starting = with_state(problem, devices={"diesel": GeneratorState(on=False, kw=0, minutes_starting=1)})
    stopped = command.changed({"diesel": {"run": 0}})
    assert not with_starts_kept(stopped, starting).setpoints["diesel"]["run"]
    assert with_starts_kept(stopped, replace(starting, steps=starting.steps[:1])).setpoints["diesel"]["run"]


BATTERY = """[[battery]]
name = "battery"
bus = 4
capacity_kwh = 100
max_kw = 30
max_kvar = 20
end_value_per_kwh = 0.1
frequency_droop_pct = 0
voltage_droop_pct = 0
forms_only_alone = true
modbus = { link = "plant", unit = 40, profile = "epc-converter", nominal_volts = 231 }
[[load]]"""


@pytest.mark.parametrize("allowed", [0, 2])
def test_an_inverters_fault_is_reset_as_often_as_the_site_file_allows(example, start_rig, allowed):
    edit(example, "[[load]]", BATTERY.replace("forms_only", f"max_resets = {allowed}\nforms_only"))
    bench = start_rig(12, faults=[fault("trip", "battery", minutes=5)])
    watched(bench, 0.6)
    bench.restart()
    watched(bench, 1)
    assert ("battery", "tripped") in bench.noticed
    assert len(rows(example, "SELECT * FROM writes WHERE point = 'reset_order'")) == allowed


def test_a_battery_that_follows_beside_a_generator_still_takes_a_step_of_load(example, start_rig):
    edit(example, "[[load]]", BATTERY.replace("0.1", "1"))
    bench = start_rig(12, faults=[fault("outage", minutes=10), fault("wrong_load", after=3, size_pct=10)])
    watched(bench, 2.8)
    before = kw(bench, "diesel"), kw(bench, "battery")
    assert closed(bench) == {"main", "spur", "tie"}
    assert before[0] > 0
    watched(bench, 0.6)
    assert (kw(bench, "diesel"), kw(bench, "battery")) == pytest.approx((before[0], before[1] + 5.5), abs=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("from_bus = 2\nto_bus = 4", "from_bus = 1\nto_bus = 4", "no branch in service joins bus 1 and bus 4"),
        ("from_bus = 2\nto_bus = 4", "from_bus = 2\nto_bus = 1", "branch 1-2 is used twice"),
        ('shed_by = "spur"', 'shed_by = "spurs"', r"no \[\[breaker\]\] is named 'spurs'"),
        ('shed_by = "spur"', 'shed_by = "main"', "main would also cut off south, diesel, the load of bus 2"),
        ('shed_by = "spur"', 'shed_by = "tie"', "tie must be normally closed"),
        ("from_bus = 2\nto_bus = 5", "from_bus = 5\nto_bus = 2", "must lie on the side of its to_bus"),
        ('name = "main"', 'name = "main"\nnormally = "open"', "with it open, nothing feeds bus 2"),
    ],
)
def test_a_wrong_breaker_is_refused(example, old, new, message):
    edit(example, old, new)
    with pytest.raises(InputError, match=message):
        read_site(example)


STRIKES = [
    {"kind": "outage"},
    {"kind": "restart"},
    {"kind": "trip", "device": "diesel"},
    {"kind": "orders", "device": "utility", "orders": {"disconnect": True, "may_reconnect": False}},
    *({"kind": "outage", "device": name} for name in ("north", "south")),
    *({"kind": "stuck_breaker", "device": name} for name in ("north", "tie")),
    *({"kind": "exceptions", "device": name} for name in ("south", "main", "tie")),
    {"kind": "lockout", "device": "main"},
]
FAULTS = st.builds(
    lambda strike, after, length: Fault(**strike, after_minutes=after / 10, minutes=length / 10),
    st.sampled_from(STRIKES),
    st.integers(1, 15),
    st.integers(1, 15),
)


@pytest.mark.drill
@settings(max_examples=20, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck))
@given(st.lists(FAULTS, min_size=2, max_size=5))
def test_whatever_happens_no_closing_is_unsafe_and_the_site_returns_to_normal(tmp_path_factory, faults):
    files = read_site(write_two_feeders(tmp_path_factory.mktemp("site")))
    with rig(files, datetime(2026, 6, 17, 12, tzinfo=UTC), planner(), faults=faults) as bench:
        states = watched(bench, 3)
        is_locked_out = bench.plant.twins["main"].relay.lockout
        while len(states) < 150 and not is_locked_out and states[-1] != NORMAL:
            states += watched(bench, 0.2)
        assert bench.plant.bad_writes == []
        assert not any(map(are_paralleled, states))
        assert sum(step == "reclose at main done" for step in trail(bench)) <= 1
        assert states[-1] == NORMAL or bench.plant.twins["main"].relay.lockout
