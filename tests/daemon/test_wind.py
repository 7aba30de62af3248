"""A site with a wind turbine, from its forecast to its registers, and in a backtest."""

from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

from adapters.files.site_file import read_site
from adapters.forecasts.providers.errors import ProviderError
from adapters.forecasts.providers.sources import checked_sources
from config.errors import InputError
from config.site.backtest import Sweep
from daemon.backtest.day import Carried, run_day
from daemon.backtest.ledger import figures
from daemon.backtest.runs import runs_of
from daemon.planning.local_rule import Expected, local_command
from daemon.runtime.status import status_of
from tests.adapters.servers import web
from tests.sites import Spy, add_provider, edit

SITE = """
name = "windy"
timezone = "UTC"
frequency = { nominal_hz = 50 }
horizon = { step_minutes = 60, steps = 3 }
location = { latitude = 57, longitude = -6 }
tariff = { import_price = 0.2, export_price = 0.05 }
forecast = { file = "forecast.csv" }
simulation = { truth_file = "truth.csv" }
control = { mode = "control" }
link = [{ name = "plant", host = "127.0.0.1", port = 5020 }]

[grid]
max_import_kw = 100
max_export_kw = 10
modbus = { link = "plant", unit = 1, map = "maps/grid.toml" }

[[renewable]]
name = "wind"
rated_kw = 60
hub_height_m = 40
power_curve = [[3, 0], [12, 63], [25, 63]]
modbus = { link = "plant", unit = 2, map = "maps/turbine.toml" }
"""
TURBINE = """[points]
kw = { table = "input", address = 0, type = "int32", scale = 0.01 }
limit_kw = { table = "holding", address = 0, type = "int32", scale = 0.01 }
"""
DIESEL = """[[generator]]
name = "diesel"
min_kw = 8
max_kw = 40
min_kvar = -10
max_kvar = 10
cost_per_kwh = 0.3
ramp_kw_per_minute = 100
frequency_droop_pct = 4
voltage_droop_pct = 5
modbus = { link = "plant", unit = 1, map = "maps/generator.toml" }

"""
NOON = datetime(2026, 6, 17, 12, tzinfo=UTC)


@pytest.fixture
def windy(example):
    example.write_text(SITE)
    (example.parent / "maps/turbine.toml").write_text(TURBINE)
    return example


def blow(site_file, forecast_kw, true_kw):
    """Beside 20 kW of load. Each is a number or a function of the hour."""
    for name, kw in (("forecast", forecast_kw), ("truth", true_kw)):
        cells = ["" if kw is None else f",{kw(hour) if callable(kw) else kw}" for hour in range(24)]
        rows = "".join(f"{hour:02}:00,20{cell}\n" for hour, cell in enumerate(cells))
        (site_file.parent / f"{name}.csv").write_text(f"time,load_kw{'' if kw is None else ',wind_kw'}\n{rows}")


def off_grid(site_file):
    text = site_file.read_text()
    site_file.write_text(text[: text.index("[grid]")] + DIESEL + text[text.index("[[renewable]]") :])
    edit(site_file, "tariff =", "# ")
    edit(site_file, '"truth.csv"', '"truth.csv", warm_start = true')


def offers(problem):
    return [step.renewables_kw["wind"] for step in problem.steps]


def test_open_meteos_wind_goes_through_the_power_curve_at_the_hub(windy):
    # At 40 m, two thirds of the way from 10 m to 80 m on a logarithmic scale: 2, 7.5, 14, 26 m/s and a gap.
    speeds = {"wind_speed_10m": [2, 5.5, 12, 24, None], "wind_speed_80m": [2, 8.5, 15, 27, 9]}
    stamps = NOON.timestamp() + 900.0 * np.arange(5)
    reply = {"utc_offset_seconds": 0, "minutely_15": {"time": stamps.tolist(), **speeds}}
    reply["minutely_15_units"] = dict.fromkeys(speeds, "m/s")
    with web(reply) as server:
        add_provider(windy, kind="open-meteo", gives="wind_kw", url=server.url)
        (source,) = checked_sources(read_site(windy), None)
        kw = source.fetch(NOON)[0].means(stamps)
        reply["minutely_15_units"]["wind_speed_80m"] = "km/h"
        with pytest.raises(ProviderError, match="in km/h"):
            source.fetch(NOON)
    assert kw == pytest.approx([31.5 / 2, (31.5 + 60) / 2, 60 / 2, np.nan], nan_ok=True)
    query = parse_qs(urlsplit(server.asked[0].path).query)
    assert (query["minutely_15"], query["wind_speed_unit"]) == (["wind_speed_10m,wind_speed_80m"], ["ms"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[12, 63], [25, 63]", "[12, 63000]", "peaks at 63000 kW"),
        ("[25, 63]", "[11, 63]", "rising order of speed"),
        ("hub_height_m = 40", "", "go together"),
        ('name = "wind"', 'name = "load"', "its forecast would be load_kw"),
        (
            "link = [",
            'provider = [{ name = "p", kind = "forecast-solar", gives = "wind_kw" }]\nlink = [',
            "cannot give",
        ),
    ],
)
def test_bad_settings(windy, old, new, message):
    edit(windy, old, new)
    with pytest.raises(InputError, match=message):
        read_site(windy)


def test_the_forecast_is_drawn_to_the_reading_and_the_error_fades(windy, start_rig):
    blow(windy, 26, 10)
    bench = start_rig(12, solver=(spy := Spy()))
    bench.run(1, poll_seconds=10)
    assert offers(spy.problems[0]) == pytest.approx([10, 26 - 16 / 2**0.5, 26 - 16 / 2], abs=0.05)
    assert status_of(bench.daemon, True).totals.renewables_kw == pytest.approx(10, abs=0.05)


def test_with_no_forecast_the_reading_lasts_and_no_fallback_is_reported(windy, start_rig, caplog):
    blow(windy, None, 12)
    start_rig(12, solver=(spy := Spy())).run(1, poll_seconds=10)
    assert (offers(spy.problems[0]), "falling back" in caplog.text) == (pytest.approx([12] * 3, abs=0.05), False)


@pytest.mark.parametrize("max_export_kw", [10, 0])
def test_a_gale_that_nobody_forecast_is_held_to_the_export_limit(windy, start_rig, max_export_kw):
    edit(windy, "max_export_kw = 10", f"max_export_kw = {max_export_kw}")
    blow(windy, 2, lambda hour: 55 if hour >= 13 else 2)
    bench = start_rig(12, 59)
    bench.run(2.5, poll_seconds=2)
    assert bench.plant.read("grid")["kw"] == pytest.approx(-max_export_kw, abs=1.5)
    assert (bench.tally.violation_seconds <= 4, bench.plant.bad_writes) == (True, [])


def test_off_the_grid_the_wind_leaves_the_diesel_its_minimum_and_a_calm_is_carried(windy, start_rig):
    off_grid(windy)
    blow(windy, 50, lambda hour: 0 if hour >= 13 else 50)
    bench = start_rig(12, 55)
    bench.run(4, poll_seconds=4)
    assert bench.plant.read("wind")["kw"] == pytest.approx(12, abs=1)
    cycles = bench.run(4, poll_seconds=4)
    assert bench.plant.read("diesel")["kw"] == pytest.approx(20, abs=0.1)
    assert ({cycle.rung for cycle in cycles}, bench.tally.violation_seconds) == ({"fresh_plan"}, 0)


def test_the_local_rule_curtails_what_is_giving_and_not_what_is_rated(windy, start_rig):
    roof = '[[pv]]\nname = "roof"\nrated_kw = 60\nmodbus = { link = "plant", unit = 3, sunspec = true }\n'
    edit(windy, "[[renewable]]", f"{roof}[[renewable]]")
    edit(windy, "longitude = -6", "longitude = -6, tilt_deg = 30, azimuth_deg = 180")
    blow(windy, 50, 50)
    bench = start_rig(1)
    command = local_command(bench.daemon.poll(), bench.files.points, Expected(False, 20, 10), bench.files.network)
    assert command.setpoints["wind"]["limit_kw"] == pytest.approx(20 + 10, abs=0.05)


def replayed(site_file, strategy, **keys):
    """40 kW of wind from 06:00 to 18:00, beside 20 kW of load."""
    hours = [datetime.fromisoformat("2019-06-03") + timedelta(hours=n) for n in range(24 * 10)]
    rows = (f"{hour},20,{40 * (6 <= hour.hour < 18)}" for hour in hours)
    (site_file.parent / "history.csv").write_text("\n".join(["time,load_kw,wind_kw", *rows]))
    blow(site_file, 0, 0)
    case = {"site": str(site_file), "history": str(site_file.parent / "history.csv")}
    sweep = {"case": [case], "starts": [date(2019, 6, 10)], "days": 1, "strategies": [strategy]}
    (run,) = runs_of(Sweep.model_validate(sweep | keys), Path(), "sweep")
    return figures(run.files.site, run_day(run, Carried()).days)


@pytest.mark.parametrize(
    "strategy", ["rules", *(pytest.param(s, marks=pytest.mark.drill) for s in ("foresight", "markov"))]
)
def test_a_backtest_replays_the_historys_wind(windy, strategy):
    found = replayed(windy, strategy)
    assert (found.cost, found.curtailed_kwh) == pytest.approx((12 * (20 * 0.2 - 10 * 0.05), 12 * 10), rel=0.05)
    assert found.fallback_cycles == 0


def test_a_sweep_that_varies_the_rating_scales_the_wind(windy):
    found = replayed(windy, "rules", vary={"renewable.wind.rated_kw": [40]})
    assert found.cost == pytest.approx(12 * (20 * 0.2 - (40 * 40 / 60 - 20) * 0.05), rel=0.01)
