"""A site with no hand-made forecast."""

import json
import shlex
import tomllib
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from pvlib.irradiance import get_total_irradiance
from pvlib.location import Location

from tests.adapters.servers import web
from tests.daemon.processes import microgridd
from tests.sites import Levels, Spy, add_provider, edit, rows, with_base_steps

MIDNIGHT = datetime(2026, 6, 17, 6, tzinfo=UTC).timestamp()
PRICES = {
    "unix_seconds": [MIDNIGHT + 3600 * hour for hour in range(24)],
    "price": [*range(100, 124)],
    "unit": "EUR/MWh",
}


def without_a_forecast(site_file):
    edit(site_file, 'file = "forecast.csv"', "")
    edit(site_file, "[simulation]", '[simulation]\ntruth_file = "forecast.csv"')
    edit(site_file, "outages = [{ start = 13:00:00, minutes = 60 }]", "")
    edit(site_file, 'mode = "control"', 'mode = "control"\nwatchdog_seconds = 3600')


@pytest.mark.drill
def test_with_every_provider_down_for_two_days_each_cycle_plans_and_reports_its_fallback(example, start_rig, caplog):
    without_a_forecast(example)
    edit(example, "step_minutes = 15\nsteps = 12", "step_minutes = 60\nsteps = 2")
    sun = {"forecasts": [{"pv_estimate": 100, "period_end": "2026-06-20T00:00:00Z", "period": "PT72H"}]}
    (example.parent / "key").write_text("key")
    with web(PRICES) as market, web(sun) as weather:
        add_provider(example, "market", kind="energy-charts", zone="AT", url=market.url)
        add_provider(example, "sun", kind="solcast", resource_id="a", key_file="key", url=weather.url)
        bench = start_rig(22, solver=(spy := Spy()))
        bench.run(60, poll_seconds=1800)
        market.answer = weather.answer = lambda _: (500, b"", {})
        bench.restart()
        cycles = bench.run(48 * 60, poll_seconds=1800)
    assert [cycle.rung for cycle in cycles] == ["fresh_plan"] * 48
    assert len(weather.asked) <= 21
    reported = [json.loads(text) for (text,) in rows(example, "SELECT forecasts_json FROM cycles")]
    assert [origins["import_price"]["fallback"] for origins in reported] == [None] * 2 + ["extended"] * 47
    assert [origins["pv_kw"]["fallback"] for origins in reported] == [None] * 13 + ["chain"] * 36
    assert [problem.steps[0].import_price for problem in spy.problems[-3:]] == pytest.approx([0.12, 0.121, 0.122])
    sample = bench.daemon.metrics.registry.get_sample_value
    assert sample("microgrid_forecast_fallback", {"quantity": "import_price"}) == 1
    assert sample("microgrid_provider_up", {"provider": "sun"}) == 0
    assert sample("microgrid_forecast_age_seconds", {"provider": "sun"}) == 48.5 * 3600
    assert "import_price: falling back to extended" in caplog.text
    # By now it has learned the load, which is the same each day.
    assert spy.problems[-1].steps[1].load_kw == pytest.approx(spy.problems[-24].steps[0].load_kw, rel=0.01)


def test_with_nothing_at_all_it_plans_and_plans_again_when_prices_come(example, start_rig):
    without_a_forecast(example)
    edit(example, "steps = 12", "steps = 2")
    with web(b"", 500) as market:
        add_provider(example, kind="energy-charts", zone="AT", url=market.url)
        bench = start_rig(3, solver=(spy := Spy()))
        bench.run(1, poll_seconds=60)
        market.answer = lambda _: (200, PRICES, {})
        assert [cycle.trigger for cycle in bench.run(9, poll_seconds=60)] == ["forecast"]
    assert [problem.steps[0].import_price for problem in spy.problems] == pytest.approx([0.1, 0.103])
    first, second = spy.problems[0].steps
    assert (second.load_kw, second.load_band_kw) == pytest.approx((first.load_kw, first.load_kw / 4))


@pytest.mark.parametrize("example", ["campus"], indirect=True)
def test_a_load_without_a_meter_is_found_from_the_power_balance(example, start_rig):
    without_a_forecast(example)
    with_base_steps(example, 12)
    start_rig(11, 45, sun=Levels(0.6)).run(31, poll_seconds=100)
    noon = dict(rows(example, "SELECT name, kw FROM loads WHERE time LIKE '%T10:00%'"))
    assert noon == pytest.approx({"load_kw": 4.5, "clinic_kw": 17, "offices_kw": 20.3, "workshop_kw": 11.1}, abs=0.3)


def test_a_forecast_file_that_breaks_leaves_the_last_good_one(example, start_rig):
    bench = start_rig(12, 15)
    (example.parent / "forecast.csv").write_text("broken")
    (cycle,) = bench.run(0.5, poll_seconds=30)
    assert [step.islanded for step in cycle.plan.steps[2:4]] == [False, True]
    assert bench.daemon.metrics.registry.get_sample_value("microgrid_provider_up", {"provider": "forecast file"}) == 0


def test_a_history_file_gives_the_forecast_from_the_first_cycle(example, start_rig):
    without_a_forecast(example)
    edit(example, "[forecast]", '[forecast]\nhistory = "history.csv"')
    times = (datetime(2026, 6, 17, 9, tzinfo=UTC) + timedelta(hours=hour) for hour in range(-240, 5))
    # The last hour before the first cycle holds a logger's marker.
    lines = (f"{at},{-9999 if (at.day, at.hour) == (17, 8) else 1500 + at.hour}\n" for at in times)
    (example.parent / "history.csv").write_text("time,load_kw\n" + "".join(lines))
    start_rig(3, solver=(spy := Spy())).run(0.5, poll_seconds=30)
    assert [step.load_kw for step in spy.problems[0].steps[3:5]] == pytest.approx([1509, 1510])


def test_fit_finds_an_array_that_pvlib_made_and_its_tables_make_a_site(example, tmp_path):
    times, place = (
        pd.date_range("2024-03-01", periods=40 * 96, freq="15min", tz="UTC"),
        Location(-33.9, 18.4, altitude=0),
    )
    sun, sky = place.get_solarposition(times + pd.Timedelta("450s")), place.get_clearsky(times + pd.Timedelta("450s"))
    watts = get_total_irradiance(
        35, 40, sun.apparent_zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi
    ).poa_global.to_numpy()
    kw = 10 * 0.8 * watts / 1000 * np.repeat(np.random.default_rng(1).choice([0.2, 0.6, 1, 1], len(times) // 8), 8)
    kw[40:50], kw[96:192], kw[230] = 3, 0, 900  # curtailed, switched off, and a spike
    pd.Series(kw, times, name="pv").to_csv(tmp_path / "pv.csv")
    options = shlex.split("--column pv --unit kW --timezone UTC --latitude -33.9 --longitude 18.4 --rated-kw 10")
    done = microgridd("fit", tmp_path / "pv.csv", *options, "--report", tmp_path / "fit.html")
    tables = done.stdout[done.stdout.index("[location]") :]
    location, weather = tomllib.loads(tables).values()
    assert [location[key] for key in ("tilt_deg", "azimuth_deg", "performance_ratio")] == pytest.approx(
        [35, 40, 0.8], rel=0.02
    )
    assert weather["levels"] == pytest.approx([0.2, 0.6, 1], abs=0.01)
    assert ("left out 107 steps" in done.stderr, "Transitions" in (tmp_path / "fit.html").read_text()) == (True, True)

    text = example.read_text()
    example.write_text(
        text[: text.index("[location]")]
        + text[text.index("[horizon]") : text.index("[weather]")]
        + tables
        + text[text.index("[[link]]") :]
    )
    plan = json.loads(microgridd("plan", example, "--json").stdout)
    assert [len(step["outcomes"]) for step in plan["steps"][:2]] == [5, 3]
