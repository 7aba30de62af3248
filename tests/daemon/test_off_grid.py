"""The off-grid example, from its files to a day in the simulator."""

import json
from pathlib import Path

import pytest

from adapters.files.site_file import read_site
from config.errors import InputError, SettingError
from config.site.overrides import LimitExchange, OutOfService
from daemon.cli.commands.init import write_example
from daemon.runtime.gauges import StatusGauges
from daemon.runtime.status import status_of
from tests.daemon.processes import microgridd
from tests.sites import Levels, edit, rows

pytestmark = pytest.mark.parametrize("example", ["off-grid"], indirect=True)


def shorten(example):
    edit(example, "[frequency]", "[horizon]\nsteps = 2\n\n[frequency]")


def alarms(bench):
    return {alarm.text for alarm in bench.daemon.records.alarms.standing}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[margins]", "[tariff]\nimport_price = 0.3\n[margins]", r"tariff: the site has no \[grid\]"),
        ("[margins]", "[ready_to_island]\nhours = 1\n[margins]", r"ready_to_island: the site has no \[grid\]"),
        ("capacity = 4000", 'capacity = 4000\ngenerators = ["big"]', "no generator 'big' with a fuel_curve"),
        ("[[battery]]", '[[fuel_tank]]\nname = "b"\ncapacity = 1\n[[battery]]', "generator 'large' is used twice"),
        ("capacity = 4000", "", 'fuel_tank "tank".capacity: this key is required'),
    ],
)
def test_what_makes_no_sense_off_grid_is_refused(example, old, new, message):
    edit(example, old, new)
    with pytest.raises(InputError, match=message):
        read_site(example)


def test_a_forgotten_grid_is_named(example):
    example.write_text('name = "a"\ntimezone = "UTC"\nfrequency = { nominal_hz = 50 }\n')
    with pytest.raises(InputError, match=r"grid: the site has no \[grid\], and so is off-grid; it then needs"):
        read_site(example)


def test_the_sun_carries_the_village_and_nothing_speaks_of_a_grid(example, start_rig):
    shorten(example)
    bench = start_rig(12, sun=Levels(0.93))
    assert {cycle.rung for cycle in bench.run(2, poll_seconds=10)} == {"fresh_plan"}
    assert (bench.tally.starts, bench.tally.violation_seconds, alarms(bench)) == (0, 0, set())
    assert bench.plant.twins["battery"].measurements["kw"] < -30
    status = status_of(bench.daemon, healthy=True)
    assert (status.ready, status.totals.grid_kw, list(status.forecasts)[-1]) == (True, 0, "pv_kw")
    gauges = {metric.name for metric in StatusGauges(bench.daemon, lambda: status).collect()}
    assert gauges.isdisjoint({"microgrid_islanded", "microgrid_energy_price"})
    with pytest.raises(SettingError, match="off-grid"):
        bench.daemon.records.overrides.add(bench.files, LimitExchange(point="max_import_kw", value=0), "operator")


def test_low_fuel_sheds_the_workshops_until_the_gauge_is_taken_out_of_service(example, start_rig):
    shorten(example)
    bench = start_rig(6, sun=Levels(0))
    bench.plant.restore({"tank": {"level": 0.05}, "battery": {"soc": 0.16}})
    bench.run(2, poll_seconds=10)
    assert alarms(bench) == {"tank is down to its reserve, which serves only the critical load"}
    assert (bench.plant.read("workshops")["closed"], bench.tally.starts) == (0, 1)
    assert bench.plant.read("tank")["level"] == pytest.approx(0.05 - bench.tally.fuel / 4000)
    bench.daemon.records.overrides.add(bench.files, OutOfService(device="tank"), "operator")
    bench.run(0.2, poll_seconds=10)
    assert bench.daemon.controller.last_planned.problem.state.devices["tank"].level == 1


def test_a_dead_village_with_only_diesels_is_seen_and_started(example, start_rig):
    text = example.read_text()
    example.write_text(text[: text.index("[[battery]]")] + text[text.index("[[pv]]") :])
    shorten(example)
    bench = start_rig(19, sun=Levels(0))
    bench.run(2, poll_seconds=10)
    assert "Blackout: the network is dead" in alarms(bench)
    assert bench.tally.excursions["blackout"].seconds <= 20
    assert bench.plant.read("large")["running"]


@pytest.mark.drill
def test_a_day_passes_with_no_blackout_and_no_alarm(example, start_rig):
    write_example(example.parent / "rough", "off-grid").replace(example)
    edit(example, "[frequency]", "[horizon]\nsteps = 2\nlater = [{ step_minutes = 120, steps = 8 }]\n[frequency]")
    bench = start_rig(0)
    assert {cycle.rung for cycle in bench.run(24 * 60, poll_seconds=55)} == {"fresh_plan"}
    assert (bench.tally.unserved_kwh, bench.tally.notable_violation_seconds, bench.plant.bad_writes) == (0, 0, [])
    assert rows(example, "SELECT * FROM events WHERE action LIKE '%alarm%'") == []
    assert bench.tally.kwh["field"] > bench.tally.kwh["large"] + bench.tally.kwh["small"] > 0


@pytest.mark.drill
def test_a_backtest_needs_no_prices(example, monkeypatch):
    monkeypatch.chdir(example.parent)
    shorten(example)
    hours = [f"2026-06-{day}T{hour:02}:00Z,20,0\n" for day in range(10, 20) for hour in range(24)]
    Path("history.csv").write_text("time,load_kw,pv_kw\n" + "".join(hours))
    options = "--history", "history.csv", "--start", "2026-06-15", "--days", "1", "--json"
    done = microgridd("backtest", example, *options, "--strategy", "rules", "--strategy", "markov")
    for found in json.loads(done.stdout)["strategies"].values():
        # The battery starts with 80 of the day's 480 kWh, and a kWh takes 0.28 to 0.35 litres and its losses.
        assert found["unserved_kwh"] == 0
        assert 0.28 * 400 < found["fuel"] < 0.35 * 600
