"""Two connections, to two parts of a network or to one, and what happens when one of them is lost."""

import json

import pytest

from adapters.files.plan_json import plan_to_json
from adapters.files.site_file import read_site
from config.errors import InputError
from config.site.overrides import LimitExchange
from daemon.cli.commands.init import write_example
from daemon.cli.commands.plan import read_problem
from daemon.runtime.status import status_of
from optimizer.verify.plan import verify
from tests.sites import edit, verified, with_state, with_steps

# The south's line is three times as long as the north's.
NETWORK = """
bus = [{ number = 1, kv = 0.4 }, { number = 2, kv = 0.4, load_kw = 20 },
       { number = 3, kv = 0.4 }, { number = 4, kv = 0.4, load_kw = 20 }]
line = [
    { from_bus = 1, to_bus = 2, length_km = 0.01, r_ohm_per_km = 0.1, x_ohm_per_km = 0.1 },
    { from_bus = 3, to_bus = 4, length_km = 0.03, r_ohm_per_km = 0.1, x_ohm_per_km = 0.1 },
]
"""
TIE = "    { from_bus = 2, to_bus = 4, length_km = 0.01, r_ohm_per_km = 0.1, x_ohm_per_km = 0.1 },\n"
SITE = """
name = "two"
timezone = "UTC"
network = { file = "network.toml" }
forecast = { file = "forecast.csv" }
horizon = { steps = 4 }
frequency = { nominal_hz = 50 }
control = { mode = "control" }
link = [{ name = "plant", host = "127.0.0.1", port = 5020 }]

[[grid]]
name = "north"
bus = 1
max_import_kw = 60
max_export_kw = 60
modbus = { link = "plant", unit = 1, map = "maps/grid.toml" }

[[grid]]
name = "south"
bus = 3
max_import_kw = 30
max_export_kw = 30
modbus = { link = "plant", unit = 2, map = "maps/grid.toml" }

[[generator]]
name = "diesel"
bus = 4
min_kw = 5
max_kw = 30
min_kvar = -10
max_kvar = 20
cost_per_kwh = 0.5
ramp_kw_per_minute = 60
frequency_droop_pct = 4
voltage_droop_pct = 5
start_delay_seconds = 10
modbus = { link = "plant", unit = 3, map = "maps/generator.toml" }
"""


@pytest.fixture
def example(tmp_path):
    path = write_example(tmp_path, "campus")
    path.write_text(SITE)
    (tmp_path / "network.toml").write_text(NETWORK)
    rows = "".join(f"{hour:02}:00,40,0.2,0.05\n" for hour in range(24))
    (tmp_path / "forecast.csv").write_text("time,load_kw,import_price,export_price\n" + rows)
    return path


def tie(example):
    edit(example.parent / "network.toml", "line = [\n", "line = [\n" + TIE)


def problem_of(example):
    return read_problem(example, example.parent / "forecast.csv", None)


def first_kw(plan):
    return pytest.approx(plan.steps[0].outcomes[0].figures("kw"), abs=0.1)


def outage(device):
    return {"kind": "outage", "device": device, "after_minutes": 1, "minutes": 4}


def alarms(bench):
    return {alarm.text for alarm in bench.daemon.records.alarms.standing if alarm.active}


def kw(bench, name):
    return bench.plant.twins[name].measurements["kw"]


def test_each_part_is_fed_by_its_own_connection(example):
    edit(example, "max_import_kw = 30", "max_import_kw = 12")
    problem = problem_of(example)
    plan = verified(problem)
    assert first_kw(plan) == {"north": 20, "south": 12, "diesel": 8}
    outcome = json.loads(plan_to_json(problem, plan))["steps"][0]["outcomes"][0]
    assert (outcome["grid"]["kw"], outcome["grids"]["south"]["kw"]) == pytest.approx((32, 12), abs=0.1)


def test_a_battery_may_not_export_against_what_another_part_makes(example):
    edit(example, "cost_per_kwh = 0.5", "cost_per_kwh = 0.1")
    battery = 'name = "battery"\nbus = 2\ncapacity_kwh = 200\nmax_kw = 50\nend_value_per_kwh = 0\nmay_export = false\n'
    edit(example, "[[generator]]", f"[[battery]]\n{battery}[[generator]]")
    assert first_kw(verified(problem_of(example))) == {"north": 0, "battery": 20, "south": 0, "diesel": 20}


def test_joined_connections_share_by_the_impedances(example):
    """By the lever rule, the north carries 4/5 of the nearer load and 3/5 of the other."""
    tie(example)
    assert first_kw(verified(problem_of(example))) == {"north": 28, "south": 12, "diesel": 0}


@pytest.mark.parametrize(
    ("lost", "expected"),
    [("north", {"north": 0, "south": 30, "diesel": 10}), ("south", {"north": 40, "south": 0, "diesel": 0})],
)
def test_a_plan_does_without_a_lost_connection(example, lost, expected):
    tie(example)
    problem = problem_of(example)
    plan = verified(with_state(problem, lost_grids=frozenset({lost})))
    assert first_kw(plan) == expected
    assert "grid phase" in {violation.limit for violation in verify(problem, plan.steps).violations}


def test_joined_connections_island_together(example):
    tie(example)
    plan = verified(with_steps(problem_of(example), islanded=True, load_kw=25))
    assert first_kw(plan) == {"north": 0, "south": 0, "diesel": 25}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bus = 3", "bus = 1", 'grid "south".bus: two connections are at one bus'),
        ("bus = 3", "bus = 2", "bus 3, 4: the network is disconnected: .* to bus 1 or 2"),
    ],
)
def test_what_cannot_be_planned_is_refused(example, old, new, message):
    edit(example, old, new)
    with pytest.raises(InputError, match=message):
        read_site(example)


def test_an_announced_outage_of_several_parts_is_planned_part_by_part(example, start_rig):
    rows = "".join(
        f"{minute // 60:02}:{minute % 60:02},40,0.2,0,{int(minute != 750)}\n" for minute in range(0, 1440, 15)
    )
    (example.parent / "forecast.csv").write_text("time,load_kw,import_price,export_price,grid_available\n" + rows)
    battery = 'name = "battery"\nbus = 2\ncapacity_kwh = 200\nmax_kw = 50\nmax_kvar = 20\nfrequency_droop_pct = 1\n'
    battery += 'voltage_droop_pct = 4\nmodbus = { link = "plant", unit = 4, map = "maps/battery.toml" }\n'
    edit(example, "[[generator]]", f"[[battery]]\n{battery}[[generator]]")
    (cycle,) = start_rig(12).run(0.1, poll_seconds=10)
    assert [step.islanded for step in cycle.plan.steps] == [False, False, True, False]
    island = cycle.plan.steps[2].outcomes[0].figures("kw")
    assert island == pytest.approx({"north": 0, "battery": 20, "south": 0, "diesel": 20}, abs=0.1)


def test_a_part_that_loses_its_connection_starts_its_own_unit_while_the_other_carries_on(example, start_rig):
    bench = start_rig(12, faults=[outage("south")])
    cycles = bench.run(4, poll_seconds=5)
    assert (cycles[-1].rung, cycles[-1].cause) == ("fresh_plan", "verified")
    assert (kw(bench, "north"), kw(bench, "south"), kw(bench, "diesel")) == pytest.approx((20, 0, 20), abs=0.1)
    assert "south is open, and its part of the network is an island" in alarms(bench)
    assert status_of(bench.daemon, healthy=True).islanded
    assert bench.tally.excursions["blackout"].seconds <= 20
    assert bench.run(3, poll_seconds=5)[-1].rung == "fresh_plan"
    assert (kw(bench, "diesel"), alarms(bench), bench.plant.bad_writes) == (0, set(), [])


def test_the_other_parts_grid_does_not_let_an_islands_last_unit_stop(example, start_rig):
    bench = start_rig(12, faults=[outage("south")])
    bench.run(3, poll_seconds=5)
    supervisor = bench.daemon.supervisor
    supervisor.follow(supervisor.command.changed({"diesel": {"run": 0}}))
    bench.run(1, poll_seconds=5)
    supervisor.give_back(["diesel"])
    assert bench.plant.twins["diesel"].setpoints["run"] == 1


def test_a_joined_network_is_planned_and_regulated_on_the_connection_that_is_left(example, start_rig):
    tie(example)
    bench = start_rig(12, faults=[outage("north")])
    cycles = bench.run(4, poll_seconds=5)
    assert [(cycle.trigger, cycle.rung) for cycle in cycles] == [("start", "fresh_plan"), ("islanding", "fresh_plan")]
    assert (kw(bench, "north"), kw(bench, "south")) == pytest.approx((0, 30), abs=0.3)
    assert alarms(bench) == {"north is open, and the site is fed without it"}
    assert status_of(bench.daemon, healthy=True).islanded is False
    bench.run(3, poll_seconds=5)
    assert (kw(bench, "north"), kw(bench, "south"), kw(bench, "diesel")) == pytest.approx((28, 12, 0), abs=0.1)


def test_regulation_holds_each_joined_connection_to_its_own_limit(example, start_rig):
    """Half as much load again would put 18 kW on the south."""
    tie(example)
    edit(example, "max_import_kw = 30", "max_import_kw = 9")
    bench = start_rig(12, faults=[{"kind": "wrong_load", "size_pct": 50, "after_minutes": 1, "minutes": 5}])
    assert len(bench.run(3, poll_seconds=5)) == 1
    assert kw(bench, "south") == pytest.approx(9, abs=0.2)


def test_an_operators_limit_is_shared_among_the_connections(example, start_rig):
    bench = start_rig(12)
    bench.daemon.records.overrides.add(bench.files, LimitExchange(point="max_import_kw", value=36), "operator")
    bench.run(2, poll_seconds=5)
    assert (kw(bench, "north"), kw(bench, "south")) == pytest.approx((20, 12), abs=0.2)
