"""Each provider against a loopback server that answers in its documented form."""

import logging
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

from adapters.field.modbus.link import Connection
from adapters.files.site_file import read_site
from adapters.forecasts.providers.errors import ProviderError
from adapters.forecasts.providers.feed import Feed
from adapters.forecasts.providers.sources import checked_sources
from adapters.storage.store import Store
from config.errors import InputError
from config.modbus import Link
from tests.adapters.servers import holding_registers, serving, web
from tests.sites import add_provider, edit

# Noon in Denver.
NOW = datetime(2026, 6, 17, 18, tzinfo=UTC)
AT, MINUTE = int(NOW.timestamp()), timedelta(minutes=1)
PRICES = {"unix_seconds": [AT, AT + 900, AT + 1800], "price": [80, None, -5], "unit": "EUR / MWh"}


@pytest.fixture
def source(example, monkeypatch):
    monkeypatch.setenv("KEY", "s3cret/key")

    def make(registers=None, **keys):
        add_provider(example, **keys)
        return checked_sources(read_site(example), registers)[-1]

    return make


def quarters(source, count):
    return source.fetch(NOW)[0].means(AT + 900.0 * np.arange(count + 1)).tolist()


def near(*values, rel=1e-9):
    return pytest.approx(list(values), nan_ok=True, rel=rel)


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        ({"minutely_15": {"time": [AT, AT + 900, AT + 1800]}}, [200, 600]),
        ({"minutely_15": {"time": [AT, AT + 900, AT + 1800], "suffix": "_instant"}}, [150, 400]),
        ({"hourly": {"time": ["2026-06-17T12:00", "2026-06-17T13:00", "2026-06-17T14:00"]}}, [200, 200]),
    ],
)
def test_open_meteo_gives_the_mean_of_the_interval_before(example, source, block, expected):
    edit(example, "tilt_deg = 30", "tilt_deg = 0")
    ((name, keys),) = block.items()
    light = {f"{part}_radiation{keys.get('suffix', '')}": [100, 200, 600] for part in ("shortwave", "diffuse")}
    with web({"utc_offset_seconds": -21600, name: keys | light}) as server:
        kw = quarters(source(kind="open-meteo", url=server.url, key_env="KEY"), 2)
    assert kw == near(*(1800 * 0.85 * watts / 1000 for watts in expected))
    query = parse_qs(urlsplit(server.asked[0].path).query)
    assert (query["longitude"], query["apikey"]) == (["-105.17"], ["s3cret/key"])


def test_forecast_solar_gives_the_energy_since_the_time_before(source):
    energies = {"2026-06-17 12:00:00": 0, "2026-06-17 12:15:00": 1000, "2026-06-17 13:00:00": 6000}
    with web(
        {"result": {"watt_hours_period": energies}, "message": {"info": {"timezone": "America/Denver"}}}
    ) as server:
        assert quarters(source(kind="forecast-solar", url=server.url), 5) == near(4, 8, 8, 8, np.nan)
    assert server.asked[0].path.startswith("/estimate/39.7400/-105.1700/30/0/1800?")


def test_solcast_stamps_the_end_of_each_period(source):
    rows = [{"pv_estimate": 2.5, "period_end": "2026-06-17T18:30:00.0000000Z", "period": "PT30M"}]
    with web({"forecasts": rows}) as server:
        assert quarters(source(kind="solcast", url=server.url, resource_id="ab-12", key_env="KEY"), 3) == near(
            2.5, 2.5, np.nan
        )
    assert server.asked[0].path.startswith("/rooftop_sites/ab-12/forecasts?")
    assert server.asked[0].headers["Authorization"] == "Bearer s3cret/key"


def test_energy_charts_gives_prices_per_mwh(source):
    with web(PRICES) as server:
        assert quarters(source(kind="energy-charts", url=server.url, zone="DE-LU"), 3) == near(0.08, np.nan, -0.005)
    assert server.asked[0].path == "/price?bzn=DE-LU&start=2026-06-16&end=2026-06-18"


def test_any_json(source):
    rows = [{"end": "2026-06-17 12:30", "ct": 12.345}, {"end": "2026-06-17 13:00", "ct": "8"}]
    with web({"data": rows}) as server:
        keys = {"times": "data[].end", "values": "data[].ct", "unit": "ct/kWh", "stamp": "end", "key_env": "KEY"}
        made = source(kind="json", gives="import_price", url=server.url + "/p?day={today}&token={key}", **keys)
        assert quarters(made, 3) == near(0.12345, 0.12345, 0.08)
        assert server.asked[0].path == "/p?day=2026-06-17&token=s3cret%2Fkey"
        rows[0]["ct"] = None
        with pytest.raises(ProviderError, match="select 2 and 1"):
            made.fetch(NOW)


def two_rates(days):
    """Newest first: 30 p for 19 hours from noon in Denver, then 9 p for 5."""
    edges = [NOW + timedelta(days=day, hours=hours) for day in range(days + 1) for hours in (0, 19)][:-1]
    periods = zip(edges, edges[1:], [30.0, 9.0] * days, strict=False)
    return [{"from": start.isoformat(), "to": end.isoformat(), "p": p} for start, end, p in periods][::-1]


@pytest.mark.parametrize("ends", [{"ends": "[].to"}, {}])
def test_a_tariff_with_unequal_periods(source, ends):
    with web(two_rates(4)) as server:
        made = source(kind="json", gives="price", url=server.url, times="[].from", values="[].p", unit="p/kWh", **ends)
        assert quarters(made, 3 * 96) == near(*([0.3] * 76 + [0.09] * 20) * 3)


def test_stated_ends_leave_gaps_and_a_null_end_holds(source):
    rows = two_rates(2)
    rows[0]["to"] = None
    del rows[2]
    with web(rows) as server:
        keys = {"times": "[].from", "ends": "map(&to, @)", "values": "[].p", "unit": "p/kWh"}
        made = source(kind="json", gives="price", url=server.url, **keys)
        assert quarters(made, 400) == near(*[0.3] * 76, *[np.nan] * 20, *[0.3] * 76, *[0.09] * 228)


def test_registers(source):
    with serving(holding_registers(100, [*range(130), 0xFFFF])) as port:
        connection = Connection(Link(name="ems", host="127.0.0.1", port=port), Path())
        point = '{ table = "holding", address = 100, type = "uint16", not_available = [65535] }'
        keys = {"link": "plant", "modbus_unit": 1, "count": 131, "minutes": 15, "first": "midnight", "unit": "kWh"}
        with closing(connection):
            made = source(
                lambda _, *where: connection.read(*where),
                kind="modbus",
                gives="load_kw",
                raw=f"point = {point}",
                **keys,
            )
            assert quarters(made, 83) == near(*(4 * kwh for kwh in range(48, 130)), np.nan)


def test_a_file_with_two_registers(example, source):
    rows = ["12:00,Day,1", "12:00,Export,7", "12:15,Night,2", "12:30,Night,-9999", "12:45,Night,4"]
    (example.parent / "meter.csv").write_text("time,rate,kw\n" + "".join(f"2026-06-17 {row}\n" for row in rows))
    keys = {"file": "meter.csv", "column": "kw", "unit": "kW", "raw": 'where = { rate = ["Day", "Night"] }'}
    assert quarters(source(kind="file", gives="load_kw", **keys), 4) == near(1, 2, np.nan, 4)


def test_a_watched_file(example, source):
    path, made = (
        example.parent / "load.csv",
        source(kind="file", gives="load_kw", file="load.csv", column="MW", unit="MW"),
    )
    with pytest.raises(ProviderError, match=r"load\.csv: cannot be read"):
        made.fetch(NOW)
    for mw in (1, 22):
        path.write_text(f"time;MW\n17.06.2026 12:00;{mw}\n")
        assert quarters(made, 1) == [1000 * mw]


@pytest.mark.parametrize(
    ("status", "body", "message"),
    [
        (400, {"error": True, "reason": "no key s3cret/key"}, r"HTTP 400 .*: no key \*\*\*"),
        (302, b"", "HTTP 302"),
        (200, b"<html>", "not JSON"),
        (200, b"[" * 100_000, "not JSON"),
        (200, b" " * 5_000_001, "limit of 5 MB"),
        (200, [1], "another form"),
        (200, {"utc_offset_seconds": 0, "hourly": {"time": []}}, "another form"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_answer_is_explained_and_shows_no_key(source, caplog, status, body, message):
    caplog.set_level(logging.DEBUG)
    with web(body, status) as server, pytest.raises(ProviderError, match=message) as raised:
        source(kind="open-meteo", url=server.url, key_env="KEY").fetch(NOW)
    assert "s3cret" not in f"{raised.value}{caplog.text}"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "solcast", "resource_id": "a"}, "give either this or key_file"),
        ({"kind": "solcast", "resource_id": "a", "key_env": "UNSET"}, "no variable of that name"),
        ({"kind": "solcast", "resource_id": "a", "key_env": "KEY", "every_minutes": 60}, "at least 144"),
        ({"kind": "open-meteo", "zone": "AT"}, "has no meaning"),
        ({"kind": "file", "file": "f", "column": "c", "unit": "kW", "gives": "price"}, "does not go with kW"),
        ({"kind": "file", "file": "f", "column": "c", "unit": "kW", "gives": "lab_kw"}, "has no lab_kw"),
    ],
)
def test_bad_settings(source, keys, message):
    with pytest.raises(InputError, match=rf"site.toml: line \d+, provider .*{message}"):
        source(**keys)


def asked_at(feed, source, server, minutes):
    asked = []
    for minute in minutes:
        before = len(server.asked)
        feed.start_if_due(source, NOW + minute * MINUTE)
        feed.wait_until_idle()
        asked += [minute] * (len(server.asked) - before)
    return asked


def test_the_schedule_backs_off_obeys_the_server_and_survives_a_restart(example, source):
    with web(PRICES) as server, closing(Store(None)) as store:
        made = source(kind="energy-charts", url=server.url, zone="AT")
        feed = Feed(made.provider, read_site(example).site, store)
        assert asked_at(feed, made, server, range(61)) == [0, 60]
        server.answer = lambda _: (503, b"", {})
        assert asked_at(feed, made, server, range(61, 160)) == [120, 125, 130, 135, 143, 159]
        limited = {"message": {"text": "Rate limit", "ratelimit": {"retry-at": (NOW + 400 * MINUTE).isoformat()}}}
        server.answer = lambda _: (429, limited, {})
        assert asked_at(feed, made, server, range(160, 200)) == [191]
        feed = Feed(made.provider, read_site(example).site, store)
        assert asked_at(feed, made, server, range(200, 401)) == [400]
        assert (feed.status.issued, feed.series(NOW).values.tolist()) == (NOW + 60 * MINUTE, [0.08, -0.005])
        assert "429" in feed.status.problem


def test_a_provider_that_hangs_holds_nothing_up(example, source):
    release = threading.Event()
    with web(PRICES) as server, closing(Store(None)) as store:
        server.answer = lambda _: release.wait(30) and (200, PRICES, {})
        made = source(kind="energy-charts", url=server.url, zone="AT")
        feed = Feed(made.provider, read_site(example).site, store)
        for hours in range(3):
            feed.start_if_due(made, NOW + timedelta(hours=hours))
        assert feed.series(NOW) is None
        release.set()
        feed.wait_until_idle()
        assert (len(server.asked), feed.fresh(NOW)) == (1, True)
