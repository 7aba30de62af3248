"""An ordinary file reads the same however it was saved."""

import gzip
import re
from datetime import UTC, datetime

import pytest

from adapters.files.document import Document
from adapters.files.site_file import read_site
from adapters.forecasts.forecast_file import Forecast, read_site_forecast
from config.errors import InputError
from tests.sites import case, edit, read_case

STAMP = r"2026-06-17T(\d\d):(\d\d):00-04:00"


@pytest.mark.parametrize("file", ["site.toml", "network.m", "forecast.csv", "state.json"])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_encodings_and_line_ends(nine_bus, file, save):
    (nine_bus / file).write_bytes(save((nine_bus / file).read_text()))
    assert read_case(nine_bus) == case("nine-bus")


def newest_first(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *reversed(rows)])


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: "sep=\t\n" + text.replace(",", "\t"),
        lambda text: "Forecast for the site,,,\nMade on,2026-06-16\n\n" + text.replace("\n", ",\n,,,\n"),
        lambda text: text.upper().replace("LOAD_KW", " Load kW "),
        lambda text: re.sub(r",(2)(\d{3}\.\d)", r',"\1,\2"', text),
        lambda text: text.replace(",1\n", ",TRUE\n").replace(",0\n", ",no\n"),
        lambda text: re.sub(STAMP, r"17.06.2026 \1:\2", text),
        lambda text: re.sub(STAMP, lambda m: f"6/17/2026 {(int(m[1]) - 1) % 12 + 1}:{m[2]} PM", text),
        lambda text: re.sub(STAMP, lambda m: f"17 Jun 2026 {int(m[1]) + 4}:{m[2]} UTC", text),
        newest_first,
    ],
)
def test_forecast_spellings(nine_bus, respell):
    (nine_bus / "forecast.csv").write_text(respell((nine_bus / "forecast.csv").read_text()))
    assert read_case(nine_bus) == case("nine-bus")


def loads(nine_bus, rows, minutes):
    path = nine_bus / "forecast.csv"
    path.write_text("time;load_kw;pv_clear_sky;import_price;export_price\n" + "".join(f"{row};0;1;0\n" for row in rows))
    forecast = Forecast(path, read_site(nine_bus / "site.toml").site)
    return [step.load_kw for step in forecast.steps(forecast.first_time, minutes)]


def test_coarser_rows_are_held_and_finer_ones_averaged(nine_bus):
    rows = ["2026-06-17 12:00;100", "2026-06-17 12:30;200", "2026-06-17 13:00;400"]
    assert loads(nine_bus, rows, [15, 15, 60]) == [100, 100, 300]


def test_local_times_through_both_clock_changes(nine_bus):
    autumn = ["2026-11-01 00:00;1", "2026-11-01 01:00;2", "2026-11-01 01:00;3", "2026-11-01 02:00;4"]
    assert loads(nine_bus, autumn, [60] * 4) == [1, 2, 3, 4]
    assert loads(nine_bus, ["2026-03-08 01:00;1", "2026-03-08 03:00;2"], [60, 60]) == [1, 2]
    with pytest.raises(InputError, match=r"line 3, column time: .* the clocks skip that hour"):
        loads(nine_bus, ["2026-03-08 01:00;1", "2026-03-08 02:00;2"], [60])


def test_a_number_that_reads_two_ways_is_refused(nine_bus):
    with pytest.raises(InputError, match=r"line 2, column load_kw: 2\.457 may hold a decimal mark or a thousands"):
        loads(nine_bus, ["2026-06-17 12:00;2.457"], [15])


def test_a_daily_forecast_follows_local_time_at_any_date(example):
    forecast = read_site_forecast(read_site(example))
    for one_pm in (datetime(2031, 1, 5, 20, tzinfo=UTC), datetime(2031, 7, 5, 19, tzinfo=UTC)):
        assert [step.islanded for step in forecast.steps(one_pm, [60, 15])] == [True, False]
    edit(example.parent / "forecast.csv", "\n23:45", "\n#")
    with pytest.raises(InputError, match="too short or has a gap"):
        read_site_forecast(read_site(example))


def test_clear_sky_follows_the_sun(example):
    # At the equinox the sun culminates over 105.17 W at 19:08 UTC, and is up for about twelve hours.
    steps = read_site_forecast(read_site(example)).steps(datetime(2026, 3, 20, 7, tzinfo=UTC), [15] * 96)
    brightest = max(steps, key=lambda step: step.pv_clear_sky)
    assert brightest.time == datetime(2026, 3, 20, 19, tzinfo=UTC)
    assert 0.85 < brightest.pv_clear_sky < 1
    assert 47 <= sum(step.pv_clear_sky > 0 for step in steps) <= 50


@pytest.mark.parametrize(("word", "encoding"), [("Zürich", "cp1252"), ("表示", "cp932")])
def test_a_code_page_is_accepted_in_a_comment_and_refused_in_a_value(tmp_path, word, encoding):
    path = tmp_path / "site.toml"
    path.write_bytes(f'# {word}\nname = "campus"\n'.encode(encoding))
    assert Document.from_toml(path).content == {"name": "campus"}
    path.write_bytes(f'format = 1\nname = "{word}"\n'.encode(encoding))
    with pytest.raises(InputError, match="line 2"):
        Document.from_toml(path)
