import json
import os
import re
import signal
import sys
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

from config.errors import InputError
from config.site.backtest import OFF_GRID, STRATEGIES, Sweep
from daemon.backtest.day import Carried, run_day
from daemon.backtest.driver import checkpoint_folder, replay
from daemon.backtest.ledger import figures
from daemon.backtest.runs import runs_of
from daemon.cli.commands.backtest import sweep
from tests.daemon.processes import eventually, microgridd, running, started
from tests.sites import edit

# Hourly steps, and a line with no losses, so that a day is quick and its cost can be worked out on paper.
SITE = """
format = 1
name = '<b>"paper"'
timezone = "UTC"
network = { file = "network.m" }
horizon = { step_minutes = 60, steps = 3, firm_steps = 1 }
frequency = { nominal_hz = 50, min_hz = 49, max_hz = 51 }
location = { latitude = 47, longitude = 0, tilt_deg = 20, azimuth_deg = 180 }
tariff = { import_markup = 0.1, export_price = 0.05 }
link = [{ name = "plant", host = "127.0.0.1", port = 5020 }]

[grid]
bus = 1
voltage_pu = 1.0
max_import_kw = 200
max_export_kw = 10
max_kvar = 100
modbus = { link = "plant", unit = 1, map = "maps/grid.toml" }

[[pv]]
name = "roof"
bus = 2
rated_kw = 100
modbus = { link = "plant", unit = 2, sunspec = true }
"""
BATTERY = """
[[battery]]
name = "store"
bus = 2
capacity_kwh = 100
max_kw = 50
max_kvar = 20
charge_efficiency = 0.999
discharge_efficiency = 0.999
min_soc = 0.0
max_soc = 1.0
cost_per_kwh = 0.001
balancing = true
modbus = { link = "plant", unit = 3, map = "maps/battery.toml" }
"""
NETWORK = """mpc.baseMVA = 0.1;
mpc.bus = [1 3 0 0 0 0 1 1 0 0.4 1 1.1 0.9; 2 1 0.04 0 0 0 1 1 0 0.4 1 1.1 0.9];
mpc.branch = [1 2 0 0.01 0 0 0 0 0 0 1 -360 360];
"""
SWEEP = """format = 1
starts = [2019-06-10]
days = 2
strategies = ["rules"]
case = [{ site = "site.toml", history = "history.csv", prices = "prices.csv" }]
"""
CASE = {"site": "site.toml", "history": "history.csv", "prices": "prices.csv"}
campus = pytest.mark.parametrize("example", ["campus"], indirect=True)


@pytest.fixture
def paper(example, monkeypatch):
    """40 kW of load, 60 kW of sun from 10:00 to 14:00, and a market at 0.1 that is 0.3 from 18:00 to 20:00."""
    folder, hours = example.parent, [datetime.fromisoformat("2019-06-03") + timedelta(hours=n) for n in range(24 * 12)]
    example.write_text(SITE)
    (folder / "network.m").write_text(NETWORK)
    (folder / "sweep.toml").write_text(SWEEP)
    rows = (f"{hour},40,{60 * (10 <= hour.hour < 14)}" for hour in hours)
    (folder / "history.csv").write_text("\n".join(["time,load_kw,pv_kw", *rows]))
    rows = (f"{hour},{300 if 18 <= hour.hour < 20 else 100}" for hour in hours)
    (folder / "prices.csv").write_text("\n".join(["time,price_eur_per_mwh", *rows]))
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder / "cache"))
    monkeypatch.chdir(folder)
    return example


def runs(*strategies, **keys):
    content = {"case": [CASE], "starts": [date(2019, 6, 10)], "days": 1, "strategies": list(strategies)}
    return runs_of(Sweep.model_validate(content | keys), Path(), "sweep")


def backtest(*options):
    files = "site.toml", "--history", "history.csv", "--prices", "prices.csv"
    return microgridd("backtest", *files, "--start", "2019-06-10", "--days", 1, *options)


@campus
@pytest.mark.drill
def test_every_strategy_gives_the_figures_on_paper(paper):
    done = backtest("--json", "--report", "report.html")
    found = json.loads(done.stdout)["strategies"]
    assert (list(found), done.returncode, done.stderr) == ([name for name in STRATEGIES if name not in OFF_GRID], 0, "")
    for ours in found.values():
        # 18 dark hours at 0.2 and two at 0.4. Of the 20 kW that the sun has over, 10 can be exported.
        assert ours["cost"] == pytest.approx(40 * (18 * 0.2 + 2 * 0.4) - 40 * 0.05, rel=0.05)
        assert ours["curtailed_kwh"] >= 4 * 10 * 0.9 or ours["violation_minutes"] > 0
        assert [ours[name] for name in ("unserved_kwh", "tap_changes", "starts", "fallback_cycles")] == [0] * 4
    assert (found["foresight"]["cost"], found["foresight"]["curtailed_kwh"]) == pytest.approx((174, 40), abs=0.1)
    assert (found["markov"]["violation_minutes"], list(found["deterministic"]["violations"])) == (
        0,
        ["export above its limit"],
    )
    # With its PV unlimited it exports all 20 kW, where 10 are allowed.
    export = found["deterministic"]["violation_sizes"]["export above its limit"]
    assert (export["worst"], export["unit"]) == (pytest.approx(10, abs=0.1), "kW")
    assert found["deterministic"]["notable_violation_minutes"] == export["notable_minutes"] > 0
    report = Path("report.html").read_text()
    assert "export above its limit by up to 10 kW" in report
    assert "Exchange with the grid" in report
    assert '<b>"paper"' not in report


@campus
def test_an_outage_loses_the_load_and_costs_no_energy(paper):
    (run,) = runs("rules", outages=[{"start": "2019-06-10T02:10", "minutes": 90}])
    found = figures(run.files.site, run_day(run, Carried()).days)
    assert (found.unserved_kwh, found.unserved_critical_kwh) == pytest.approx((60, 60), abs=0.1)
    assert found.cost == pytest.approx(40 * (16.5 * 0.2 + 2 * 0.4) - 40 * 0.05, rel=0.002)


@campus
def test_a_battery_saves_what_it_should_wherever_its_charge_ends(paper):
    paper.write_text(SITE + BATTERY)
    costs = {r.strategy: figures(r.files.site, run_day(r, Carried()).days).cost for r in runs("rules", "markov")}
    # Both store the surplus of 80 kWh. Only a plan also moves the evening's 80 kWh to the lower price.
    assert costs["rules"] == pytest.approx(176 - 80 * 0.2, rel=0.01)
    assert 176 - 80 * 0.2 - 80 * 0.2 <= costs["markov"] < costs["rules"] - 0.8 * 80 * 0.2


@campus
@pytest.mark.parametrize(
    ("strategy", "start_soc", "cost"),
    # The day needs 800 kWh beside the sun's, at 0.2 but for 80 at 0.4. The sun has 80 kWh over, and none may be sold.
    [("no_control", 1.0, 176), ("rules", 0.0, 176 - 80 * 0.2), ("rules", 1.0, 176 - 180 * 0.2)],
)
def test_the_rules_store_sun_that_may_not_be_exported(paper, strategy, start_soc, cost):
    paper.write_text(SITE.replace("max_export_kw = 10", "max_export_kw = 0") + BATTERY)
    (run,) = runs(strategy, case=[CASE | {"start_soc": start_soc}])
    found = figures(run.files.site, run_day(run, Carried()).days)
    assert found.running_cost == pytest.approx(cost, rel=0.005)
    assert found.curtailed_kwh == pytest.approx(80 * (strategy == "no_control"), abs=0.1)


@campus
@pytest.mark.parametrize("column", ["pv_forecast_kw", "Prognose"])
def test_a_weather_forecast_is_known_from_the_afternoon_before(paper, column):
    paper.write_text(SITE + BATTERY)
    header, *rows = Path("history.csv").read_text().splitlines()
    # It foresees no sun at all on 11 June.
    forecast = (f"{row},{0 if row.startswith('2019-06-11') else row.rpartition(',')[2]}" for row in rows)
    Path("history.csv").write_text("\n".join([f"{header},{column}", *forecast]))
    (run,) = runs("markov", case=[CASE | ({"pv_forecast_column": column} if column == "Prognose" else {})])
    dull_chances = {}

    def watch(daemon):
        problem = daemon.controller.last_planned.problem
        ahead = replace(problem, steps=problem.steps + problem.energy_value.beyond)
        for step, chances in zip(ahead.steps, ahead.probabilities, strict=True):
            if (step.time.day, step.time.hour) == (11, 11):
                dull_chances[problem.steps[0].time.hour] = chances[0]

    run_day(run, Carried(), watch)
    assert dull_chances[13] < 0.6 < 0.85 < dull_chances[15]


@campus
@pytest.mark.parametrize(
    ("factor", "doubt"), [(1000, "1000 times what was measured"), (1, "exactly what was measured")]
)
def test_a_forecast_in_another_unit_or_without_error_is_doubted(paper, caplog, factor, doubt):
    header, *rows = Path("history.csv").read_text().splitlines()
    forecast = (f"{row},{factor * int(row.rpartition(',')[2])}" for row in rows)
    Path("history.csv").write_text("\n".join([f"{header},pv_forecast_kw", *forecast]))
    runs("markov")
    assert doubt in caplog.text


@campus
def test_a_forecast_column_that_is_named_must_be_there(paper):
    with pytest.raises(InputError, match=r"history\.csv.*Prognose.*--pv-forecast-column"):
        runs("markov", case=[CASE | {"pv_forecast_column": "Prognose"}])


def commands(run, until):
    seen = []

    def watch(daemon):
        seen.append((daemon.clock.now(), daemon.supervisor.command))
        if daemon.clock.now() >= until:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        run_day(run, Carried(), watch)
    return seen


@campus
@pytest.mark.parametrize("strategy", ["markov", "foresight"])
@pytest.mark.drill
def test_later_data_cannot_change_an_earlier_command(paper, strategy):
    paper.write_text(SITE.replace("steps = 3,", "steps = 2, later = [{ step_minutes = 360, steps = 2 }],") + BATTERY)
    (run,) = runs(strategy)
    cut, random = run.midnight(0) + timedelta(hours=11), np.random.default_rng(1)
    values = {name: series.copy() for name, series in run.record.values.items()}
    for name, series in values.items():
        # Today's prices are known already. Tomorrow's are not, until 14:00.
        first = ((run.midnight(1) if name == "price" else cut) - run.record.start) // run.record.step
        series[first:] *= random.uniform(0.1, 0.6, len(series) - first)
    outages = ((cut + timedelta(minutes=50), cut + timedelta(days=1)),)
    other = replace(run, record=replace(run.record, values=values), variant=replace(run.variant, outages=outages))
    ours, theirs = (commands(each, cut + timedelta(hours=1)) for each in (run, other))
    before = [[command for time, command in seen if time <= cut] for seen in (ours, theirs)]
    assert len(before[0]) > 11
    assert ours != theirs
    # Foresight does look ahead, which shows that this test would notice.
    assert (before[0] == before[1]) == (strategy == "markov")


class Inline(Executor):
    def __init__(self, stop_after=None):
        self.count, self.stop_after = 0, stop_after

    def submit(self, function, *arguments):
        if self.count == self.stop_after:
            raise KeyboardInterrupt
        self.count += 1
        (future := Future()).set_result(function(*arguments))
        return future


@campus
def test_an_interrupted_run_goes_on_to_the_same_result(paper):
    paper.write_text(SITE + BATTERY)
    todo, again = runs("rules", days=3), Inline()
    whole = replay(todo, Inline(), int)
    with pytest.raises(KeyboardInterrupt):
        replay(todo, Inline(stop_after=2), int)
    assert runs("rules", days=3, vary={"battery.store.max_kw": [49]})[0].key != todo[0].key
    assert replay(runs("rules", days=3), again, int) == whole
    assert (again.count, list(checkpoint_folder().iterdir())) == (1, [])


@campus
@pytest.mark.parametrize("command", ["backtest", "sweep"])
def test_a_signal_ends_it_with_one_line_and_keeps_the_finished_days(paper, command):
    options = ["--history", "history.csv", "--prices", "prices.csv", "--start", "2019-06-04", "--days", "10"]
    edit(Path("sweep.toml"), '06-10]\ndays = 2\nstrategies = ["rules"]', '06-04]\ndays = 10\nstrategies = ["markov"]')
    arguments = [paper, *options, "--strategy", "markov"] if command == "backtest" else [Path("sweep.toml")]
    # A shell's background job inherits that Ctrl-C is ignored.
    heeding = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with running(command, *arguments, start_new_session=True, preexec_fn=heeding) as backtesting:
        (kept,) = eventually(lambda: list(checkpoint_folder().glob("*.json")))
        # A service manager ends one process, and a terminal's Ctrl-C reaches all of them.
        pid = backtesting.process.pid
        os.kill(pid, signal.SIGTERM) if command == "backtest" else os.killpg(pid, signal.SIGINT)
        assert backtesting.process.wait(60) == 130
    assert backtesting.log == "interrupted; the same command goes on from the last finished day\n"
    assert 1 <= len(json.loads(kept.read_text())["days"]) < 10


@campus
def test_random_outages_depend_on_the_seed_alone(paper):
    first, second = runs("rules", "markov", random_outages=[3], seed=5)
    assert (
        first.variant.outages == second.variant.outages == runs("rules", random_outages=[3], seed=5)[0].variant.outages
    )
    assert len(first.variant.outages) == 3
    assert first.variant.outages != runs("rules", random_outages=[3], seed=6)[0].variant.outages


@campus
@pytest.mark.drill
def test_a_cluster_that_loses_a_worker_gives_what_one_local_worker_does(paper, capsys):
    paper.write_text(SITE + BATTERY)
    Path("sweep.toml").write_text(SWEEP + '[vary]\n"battery.store.capacity_kwh" = [20, 40, 100]\n')
    sweep(Path("sweep.toml"), None, 1, None, True)
    alone = json.loads(capsys.readouterr().out)
    costs = [run["strategies"]["rules"]["cost"] for run in alone["runs"]]
    assert costs == pytest.approx(
        [2 * (176 - kwh * 0.2 - sold * 0.05) for kwh, sold in [(20, 30), (40, 20), (80, 0)]], rel=0.02
    )

    dask, local = [sys.executable, "-m", "dask"], ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    with started([*dask, "scheduler", *local, "--no-dashboard", "--port", "0"], Path("scheduler.log")) as scheduler:
        address = scheduler.wait_for(r"Scheduler at:\s+(tcp://\S+)")[1]
        worker = [*dask, "worker", address, *local, "--no-dashboard", "--no-nanny", "--nthreads", "1"]
        with (
            started([*worker, "--name", "doomed"], Path("doomed.log")) as doomed,
            started(worker, Path("survivor.log")),
            Client(address) as client,
            ThreadPoolExecutor() as aside,
        ):

            def kill_in_mid_day():
                workers = client.scheduler_info()["workers"]
                (victim,) = (where for where, about in workers.items() if about["name"] == "doomed")
                eventually(lambda: client.processing()[victim])
                doomed.process.kill()

            client.wait_for_workers(2, timeout=90)
            killing = aside.submit(kill_in_mid_day)
            sweep(Path("sweep.toml"), address, None, None, True)
            killing.result()
    assert json.loads(capsys.readouterr().out) == alone


@campus
@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("sweep.toml", "2019-06-10", "2019-06-14", r"history.csv.*does not cover.*2019-06-03 00:00 to 2019-06-15"),
        (
            "sweep.toml",
            "days = 2",
            "days = 2\noutages = [{ start = 2019-07-01T10:00:00, minutes = 5 }]",
            "not begin in",
        ),
        ("sweep.toml", "[2019-06-10]", "2019-06-10", r"line 2, starts: should be a list, in square brackets"),
        ("sweep.toml", "{ site", "{ seed = 1, site", r"seed: unknown key here; does it belong at the top"),
        ("sweep.toml", "{ site", '{ unit = "EUR/MWh", site', r"unit: should be a unit such as W, kW or kWh"),
        ("sweep.toml", '"rules"', '"best"', r"sweep.toml.*strategies.*markov"),
        ("sweep.toml", "days = 2", 'days = 2\nvary = { "pv.barn.rated_kw" = [1] }', r"no pv is named barn.*roof"),
        ("sweep.toml", "days = 2", 'days = 2\nvary = { "pv.roof.rated_kw" = [-1] }', r"sweep.toml.*rated_kw"),
        ("sweep.toml", "days = 2", f"days = 2\nvary = {{ a = {[1] * 101}, b = {[1] * 100} }}", r"10100 runs"),
        ("sweep.toml", ', prices = "prices.csv"', "", r"site.toml.*needs --prices"),
        ("history.csv", "pv_kw", "sun", r"history.csv.*pv_kw; give --pv-column.*sun"),
        ("prices.csv", "price_eur_per_mwh", "price", r"prices.csv.*--price-unit"),
    ],
)
def test_bad_input_is_refused_before_any_work(paper, file, old, new, message):
    edit(Path(file), old, new)
    with pytest.raises(InputError, match=message):
        sweep(Path("sweep.toml"), None, 1, None, True)


@campus
def test_a_short_gap_is_filled_and_another_sites_history_is_doubted(paper, caplog):
    edit(Path("history.csv"), "2019-06-10 00:00:00,40,0\n", "")
    edit(paper, "longitude = 0", "longitude = 180")
    (run,) = runs("rules", vary={"pv": {"roof": {"rated_kw": [200]}}, "grid.max_import_kw": [20]})
    assert np.nanmax(run.record.values["pv_kw"]) == 120
    assert all(text in caplog.text for text in ("missing in 1 steps", "in the site's night", "load peaks at 40 kW"))


def rewrite(path, pattern, replacement):
    Path(path).write_text(re.sub(pattern, replacement, Path(path).read_text()))


@campus
def test_a_loggers_marker_is_a_gap_and_a_wrong_sign_is_refused(paper, caplog):
    rewrite("history.csv", "(-10 01:00:00),40,0", r"\1,-500,-0.5")
    record = runs("rules")[0].record
    edges = datetime.fromisoformat("2019-06-10T01:00Z").timestamp() + np.array([0, 3600])
    assert (record.held("load_kw", edges), record.held("pv_kw", edges)) == (40, 0)
    assert "load_kw is below zero in 1 steps, first at 2019-06-10 01:00 UTC" in caplog.text
    rewrite("history.csv", "(-10 0[23]:00:00),40", r"\1,-500")
    with pytest.raises(InputError, match="load_kw: has a gap of over 2 hours from 2019-06-10 01:00"):
        runs("rules")
    rewrite("history.csv", ",40,", ",-40,")
    with pytest.raises(InputError, match="must both be positive"):
        runs("rules")


@campus
def test_an_export_with_its_own_names_unit_and_decimal_mark_reads_the_same(paper, caplog):
    clean = runs("rules")[0].record.values
    assert not caplog.text
    rewrite("history.csv", "time,load_kw,pv_kw", "Zeit;Verbrauch;Erzeugung")
    rewrite("history.csv", r",40,(\d+)", r";0,040;0,0\1")
    rewrite("prices.csv", r"(,\d+)", r"\1.0")
    named = {"load_column": "verbrauch", "pv_column": "erzeugung", "unit": "MWh", "decimal": "comma"}
    for name, values in runs("rules", case=[CASE | named])[0].record.values.items():
        assert values == pytest.approx(clean[name], nan_ok=True)


@campus
def test_a_wrong_unit_is_doubted_or_refused_by_its_options_name(paper, caplog):
    runs("rules", case=[CASE | {"price_unit": "EUR/kWh", "pv_scale": 0.25}])
    assert re.search(r"a kWh costs 11\d on the market", caplog.text)
    assert "PV reaches 15 kW" in caplog.text
    assert backtest("--price-unit", "EUR").stderr.startswith("error: --price-unit: should be a unit such as EUR/MWh")


@campus
def test_a_report_that_cannot_be_written_is_refused_before_any_work(paper):
    with pytest.raises(InputError, match="maps"):
        sweep(Path("sweep.toml"), "not an address", None, Path("maps"), True)


def assert_reads_as(clean, **keys):
    for name, values in runs("rules", case=[CASE | keys])[0].record.values.items():
        assert values == pytest.approx(clean[name], nan_ok=True)


@campus
def test_each_column_is_read_in_the_unit_that_it_states_unless_one_is_given(paper, caplog):
    clean = runs("rules")[0].record.values
    rewrite("history.csv", "load_kw", "Load (Wh)")
    rewrite("history.csv", ",40,", ",40000,")
    assert_reads_as(clean, load_column="Load (Wh)")
    assert "column Load (Wh) is read in Wh" in caplog.text
    record = runs("rules", case=[CASE | {"load_column": "Load (Wh)", "unit": "kW"}])[0].record
    assert np.nanmax(record.values["load_kw"]) == 40000
    assert "'Load (Wh)', does not look like kW" in caplog.text


@campus
def test_a_history_of_counters_among_other_rows_and_in_another_zone(paper, caplog):
    clean, lines, load, pv = runs("rules")[0].record.values, ["time,meter,Load,PV"], 500, 500
    for hour in (datetime.fromisoformat("2019-06-03") + timedelta(hours=n) for n in range(24 * 12 + 1)):
        lines += [f"{hour + timedelta(hours=3)},{row}" for row in (f"A,{load},{pv}", "B,1,1")]
        load, pv = load + 40, pv + 60 * (10 <= hour.hour < 14)
    Path("history.csv").write_text("\n".join(lines))
    keys = {"load_column": "Load", "pv_column": "PV", "counter": True, "where": {"meter": "A"}, "timezone": "Etc/GMT-3"}
    assert_reads_as(clean, unit="kWh", **keys)
    assert not caplog.text
    options = "--load-column", "Load", "--pv-column", "PV", "--where", "meter=A", "--timezone", "Etc/GMT-3"
    assert "a counter needs a unit of energy" in backtest(*options, "--counter").stderr
