"""PV arrays that face different ways, and that have providers of their own."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from pvlib.irradiance import get_total_irradiance
from pvlib.location import Location

from adapters.files.site_file import read_site
from adapters.forecasts.outlook import Outlook
from adapters.forecasts.providers.feed import Feed
from adapters.forecasts.providers.sources import checked_sources
from adapters.storage.store import Store
from config.errors import InputError
from tests.adapters.servers import web
from tests.sites import Levels, add_provider, edit, read_case, verified

MIDNIGHT = datetime(2026, 6, 17, tzinfo=UTC)
SITE = """
name = "two roofs"
timezone = "UTC"
frequency = { nominal_hz = 50 }
horizon = { step_minutes = 60, steps = 24 }
weather = { levels = [1.0], transitions = [[1.0]] }
location = { latitude = 48.1, longitude = 0.0 }
tariff = { import_price = 0.3, export_price = 0.1 }
grid = { max_import_kw = 20, max_export_kw = 20 }
pv = [
    { name = "east", rated_kw = 4, tilt_deg = 45, azimuth_deg = 90 },
    { name = "west", rated_kw = 8, tilt_deg = 30, azimuth_deg = 270 },
]
"""


@pytest.fixture
def roofs(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    (tmp_path / "forecast.csv").write_text("time,load_kw\n" + "".join(f"2026-06-17 {h:02}:00,1\n" for h in range(24)))
    (tmp_path / "state.json").write_text('{"pv_state": 0}')
    (tmp_path / "key").write_text("key")
    return tmp_path / "site.toml"


def by_pvlib(rated_kw, tilt, azimuth, place=(48.1, 0.0), minutes=60):
    """The mean kW under a clear sky, in each step of the day."""
    times, place = (
        pd.date_range(MIDNIGHT + timedelta(seconds=30), periods=1440, freq="min"),
        Location(*place, altitude=0),
    )
    sun, sky = place.get_solarposition(times), place.get_clearsky(times)
    light = get_total_irradiance(tilt, azimuth, sun.apparent_zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi)
    return rated_kw * 0.85 * light.poa_global.to_numpy().reshape(-1, minutes).mean(axis=1) / 1000


@pytest.mark.parametrize("step_minutes", [60, 15])
def test_east_and_west_peak_at_their_own_hours_as_pvlib_has_them(roofs, step_minutes):
    edit(
        roofs,
        "60, steps = 24",
        f"{step_minutes}, steps = {60 // step_minutes}, later = [{{ step_minutes = 60, steps = 23 }}]",
    )
    steps = verified(read_case(roofs.parent)).steps[-23:]
    east, west = ([step.outcomes[0].devices[name]["kw"] for step in steps] for name in ("east", "west"))
    assert east == pytest.approx(by_pvlib(4, 45, 90)[1:], rel=1e-4, abs=1e-6)
    assert west == pytest.approx(by_pvlib(8, 30, 270)[1:], rel=1e-4, abs=1e-6)
    assert (steps[np.argmax(east)].time.hour, steps[np.argmax(west)].time.hour) == (9, 13)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", tilt_deg = 45", "", r"location\.tilt_deg: this key is required, since 'east' has none"),
        ("location =", "# ", r"east.\.tilt_deg: needs the site's \[location\]"),
        ("pv = [", 'provider = [{ name = "f", kind = "forecast-solar" }]\npv = [', 'gives = "east_kw"'),
        ("pv = [", 'provider = [{ name = "f", kind = "open-meteo", gives = "load_kw" }]\npv = [', "cannot give this"),
    ],
)
def test_bad_settings(roofs, old, new, message):
    edit(roofs, old, new)
    with pytest.raises(InputError, match=message):
        read_site(roofs)


def forecast_at(site_file, hours):
    """Runs the providers' schedules, and gives the forecast of the day's ninth hour."""
    files = read_site(site_file)
    with closing(Store(None)) as store:
        feeds, sources = [Feed(p, files.site, store) for p in files.site.providers], checked_sources(files, None)
        for hour in hours:
            for feed, source in zip(feeds, sources, strict=True):
                feed.start_if_due(source, MIDNIGHT + timedelta(hours=hour))
                feed.wait_until_idle()
    return Outlook(files, feeds, {}).forecast(MIDNIGHT + timedelta(hours=8), [60], MIDNIGHT + timedelta(hours=hour))


def solcast(request):
    kw = {"a": 1.0, "b": 2.5}.get(request.path.split("/")[2])
    rows = [{"pv_estimate": kw, "period_end": "2026-06-19T00:00:00Z", "period": "PT48H"}]
    return (200, {"forecasts": rows}, {}) if kw else (404, b"", {})


def expected_kw(forecast, site_file):
    (step,), (index,) = forecast.steps, forecast.clear_sky_indices
    return [step.offered_kw(pv, index * step.pv_clear_sky) for pv in read_site(site_file).site.pvs]


def test_two_solcast_roofs_are_summed_and_share_their_keys_quota(roofs):
    with web(b"") as server:
        server.answer = solcast
        for roof in "ab":
            add_provider(roofs, roof, kind="solcast", resource_id=roof, key_file="key", url=server.url)
        forecast = forecast_at(roofs, np.arange(0, 24, 0.2) + 1e-3 * np.arange(120))
        assert len(server.asked) == 10
        assert sum(expected_kw(forecast, roofs)) == pytest.approx(3.5)
        assert forecast.origins["pv_kw"].shares == {"a + b": 1}
        edit(roofs, "resource_id = 'b'", "resource_id = 'gone'")
        forecast = forecast_at(roofs, [0])
    # One roof alone must not pass for the whole site.
    assert (np.isnan(forecast.clear_sky_indices[0]), forecast.origins["pv_kw"].fallback) == (True, "chain")


def test_each_array_follows_its_own_provider(roofs):
    with web(b"") as server:
        server.answer = solcast
        keys = {"kind": "solcast", "key_file": "key", "url": server.url}
        add_provider(roofs, "a", resource_id="a", gives="east_kw", **keys)
        # The same clouds are taken to cover an array that has none.
        index = 1 / by_pvlib(4, 45, 90)[8]
        assert expected_kw(forecast_at(roofs, [0]), roofs) == pytest.approx([1, index * by_pvlib(8, 30, 270)[8]])
        add_provider(roofs, "b", resource_id="b", gives="west_kw", **keys)
        assert expected_kw(forecast_at(roofs, [0]), roofs) == pytest.approx([1, 2.5])


def test_the_services_are_asked_about_each_arrays_own_plane(roofs):
    stamps = [MIDNIGHT.timestamp() + 3600 * hour for hour in (8, 9)]
    overcast = {"time": stamps, "shortwave_radiation": [0, 200], "diffuse_radiation": [0, 200]}
    with web({"utc_offset_seconds": 0, "hourly": overcast}) as server:
        add_provider(roofs, "f", kind="forecast-solar", gives="west_kw", url=server.url)
        add_provider(roofs, "o", kind="open-meteo", url=server.url)
        forecast = forecast_at(roofs, [0])
    assert server.asked[0].path.startswith("/estimate/48.1000/0.0000/30/90/8?")
    # The share of the sky that a plane sees, and a quarter of the light from the ground in the rest.
    seen = [(1 + np.cos(np.radians(tilt))) / 2 for tilt in (45, 30)]
    kw = sum(rated * 0.85 * 0.2 * (sky + 0.25 * (1 - sky)) for rated, sky in zip((4, 8), seen, strict=True))
    assert sum(expected_kw(forecast, roofs)) == pytest.approx(kw)


@pytest.mark.parametrize("example", ["home"], indirect=True)
def test_the_sky_is_judged_by_the_plane_of_the_array_that_is_measured(example, start_rig):
    edit(example, "rated_kw = 9", "rated_kw = 5\nazimuth_deg = 270")
    edit(example, "[[battery]]", '[[pv]]\nname = "unmeasured"\nrated_kw = 3\nazimuth_deg = 90\n\n[[battery]]')
    edit(example, "location =", "horizon = { steps = 2 }\nlocation =")
    bench = start_rig(9, sun=Levels(0.6))
    bench.run(31, poll_seconds=30)
    west_kw = by_pvlib(5, 30, 270, (48.1, 11.6), 15)[4 * 7 + 2]
    assert bench.plant.read("roof")["kw"] == pytest.approx(0.6 * west_kw, rel=1e-3)
    assert bench.daemon.supervisor.observer.observation.index == pytest.approx(0.6, abs=0.02)
