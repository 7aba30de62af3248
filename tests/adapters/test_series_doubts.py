"""Zones and units that a file states, and rows that cannot be trusted. Expected times come from zoneinfo."""

import math
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from adapters.series.reader import Column, read_series
from config.series import Timing
from tests.adapters.test_layouts import AUTUMN, BERLIN, HOUR, JUNE, QUARTER, SPRING, by_day, intervals, plain, quarters

PLUS_1, PLUS_2 = timezone(HOUR), timezone(2 * HOUR)


@pytest.fixture
def read(tmp_path):
    def read(lines, unit="kW", counter=False, zone=BERLIN, **timing):
        (path := tmp_path / "export.csv").write_text("\n".join(lines))
        starts, values = read_series(path, Column("value", unit, counter=counter), Timing(zone, **timing)).regular()
        return {start: pytest.approx(kw) for start, kw in zip(starts, values, strict=True) if not math.isnan(kw)}

    return read


def on_clock(header, rows, zone, spell="{:%F %R},{}", edge=0):
    return [header, *(spell.format(row[edge].astimezone(zone), row[2]) for row in rows)]


def with_value(rows, number, value):
    return [(a, b, value if i == number else old) for i, (a, b, old) in enumerate(rows)]


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("step", [QUARTER, HOUR])
@pytest.mark.parametrize("first", [SPRING, AUTUMN])
@pytest.mark.parametrize(("named", "clock"), [("+01:00", BERLIN), ("+01:00", PLUS_1), ("+2", PLUS_2)])
def test_a_clock_change_decides_what_an_offset_in_the_heading_means(read, caplog, named, clock, first, step, stamp):
    rows = intervals(first, step)
    assert read(on_clock(f"Time (GMT{named}),value", rows, clock, edge=stamp == "end"), stamp=stamp) == quarters(rows)
    assert bool(caplog.text) == (first is AUTUMN and clock is not BERLIN)


def test_a_skipped_hour_of_zeros_is_no_fixed_clock(read):
    rows = intervals(SPRING)
    zeros = [f"2024-03-31 02:{minute:02},0" for minute in (0, 15, 30, 45)]
    assert read([*on_clock("Time (UTC+1),value", rows, BERLIN), *zeros]) == quarters(rows)


@pytest.mark.parametrize("first", [SPRING, AUTUMN])
def test_numbered_hours_show_a_clock_change_by_their_count(read, caplog, first):
    rows = intervals(first, HOUR)
    lines = [f"{a:%F},{n},{value}" for day in by_day(rows) for n, (a, _, value) in enumerate(day, 1)]
    assert read(["Date (UTC+1),Hour,value", *lines]) == quarters(rows)
    assert not caplog.text


def test_without_a_clock_change_the_guess_is_said_and_can_be_settled(read, caplog):
    rows, winter, header = intervals(JUNE), intervals(JUNE.replace(month=1)), "Time (UTC+01:00),value"
    assert read(on_clock(header, rows, PLUS_1), zone=ZoneInfo("Etc/GMT-1")) == quarters(rows)
    assert read(on_clock(header, rows, BERLIN), ignore_offsets=True) == quarters(rows)
    assert read(on_clock(header, winter, BERLIN)) == quarters(winter)
    assert not caplog.text
    assert read(on_clock(header, rows, BERLIN)) == quarters(rows)
    assert "--timezone Etc/GMT-1" in caplog.text
    assert "--ignore-offsets" in caplog.text


@pytest.mark.parametrize(
    ("header", "spell", "clock"),
    [
        ("Time,Time zone,value", "{:%F %R},UTC,{}", UTC),
        ("Time,UTC offset,value", "{:%F %R},+01:00,{}", PLUS_1),
        ("Time,UTC offset,value", "{:%F %R},+01:00,{}", BERLIN),
        ("Time,UTC offset,value", "{0:%F %R,%z},{1}", ZoneInfo("Europe/Athens")),
        ("Time,TimeZone,value", "{0:%F %R,%Z},{1}", BERLIN),
        ("Time,tz,value", "{:%F %R},Europe/London,{}", ZoneInfo("Europe/London")),
        ("Time (UTC),tz,value", "{:%F %R},Europe/London,{}", UTC),
        ("Time,Zone,value", "{:%F %R},EST,{}", BERLIN),
        ("Time (America/New_York),value", "{:%F %R},{}", ZoneInfo("America/New_York")),
        ("Time (UTC+05:30),value", "{:%F %R},{}", ZoneInfo("Asia/Kolkata")),
        ("Meter 1\nAll times in UTC\n\nTime,value", "{:%F %R},{}", UTC),
        ("Time zone:,UTC\nTime,value", "{:%F %R},{}", UTC),
        ("Time zone: UTC-05:00\nTime,value", "{:%F %R},{}", timezone(-5 * HOUR)),
        ("# Timezone: Europe/London\nTime,value", "{:%F %R},{}", ZoneInfo("Europe/London")),
        ("Exported at 09:00 UTC\nTime,value", "{:%F %R},{}", BERLIN),
    ],
)
def test_a_zone_that_is_stated_plainly_is_followed(read, caplog, header, spell, clock):
    rows = intervals(AUTUMN, HOUR)
    assert read(on_clock(header, rows, clock, spell)) == quarters(rows)
    assert not caplog.text


@pytest.mark.parametrize(
    "header",
    [
        "Time (EST),value",
        "Load profile (UTC)\nTime,value",
        "All times in UTC\nLocal time,value",
        "Time zone: UTC\nTime zone: Europe/London\nTime,value",
        "Source,City,Time Zone\nMade up,Denver,-7\nTime,value,Other",
    ],
)
def test_an_unclear_zone_is_doubted(read, caplog, header):
    rows = intervals(JUNE, HOUR)
    assert read(on_clock(header, rows, BERLIN)) == quarters(rows)
    assert "may name the zone of the times, but they are read in Europe/Berlin" in caplog.text


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("Time,value,Unit", "{:%F %R},{},kWh"),
        ("Time,U,Unit,value,Unit", "{:%F %R},230,V,{},kWh"),
        ("Values in kWh\nTime,value", "{:%F %R},{}"),
        ("# Unit: kWh\nTime,value", "{:%F %R},{}"),
    ],
)
def test_another_unit_is_doubted_wherever_it_stands(read, caplog, header, spell):
    lines = on_clock(header, rows := intervals(JUNE), BERLIN, spell)
    assert read(lines, "kWh") == quarters(rows, energy=True)
    assert not caplog.text
    assert read(lines) == quarters(rows)
    assert "'kWh', does not look like kW" in caplog.text


@pytest.mark.parametrize("mark", [65535, -32768, 2147483647, -999])
def test_a_mark_far_from_the_other_values_is_a_gap(read, caplog, mark):
    rows = intervals(JUNE)
    assert read(plain(with_value(rows, 20, mark))) == quarters(rows[:20] + rows[21:])
    assert f"line 22, column value: {mark} is a logger's mark for no reading; 1 such row is left out" in caplog.text


@pytest.mark.parametrize(("scale", "value", "unit"), [(1, 5000, "kW"), (500, 65535, "kW"), (1, -999, "EUR/kWh")])
def test_a_value_that_may_be_real_is_kept_and_its_line_named(read, caplog, scale, value, unit):
    rows = with_value([(a, b, scale * kw) for a, b, kw in intervals(JUNE)], 20, value)
    assert read(plain(rows), unit) == quarters(rows)
    assert "line 22, column value" in caplog.text


@pytest.mark.parametrize("spoilt", [[999999], [0], [50020], [65535, 65535], [0, 0, 0]])
def test_readings_that_leave_a_count_are_gaps(read, caplog, spoilt):
    rows = [(a, b, 50000 + 5 * i) for i, (a, b, _) in enumerate(intervals(JUNE))]
    for number, value in enumerate(spoilt, 40):
        rows = with_value(rows, number, value)
    known = rows[:39] + rows[40 + len(spoilt) : -1]
    assert read(plain(rows), "kWh", counter=True) == quarters((a, b, 20) for a, b, _ in known)
    assert "line 42, column value: a running total cannot" in caplog.text


def test_a_count_may_start_again_each_day_but_a_leap_is_named(read, caplog):
    rows = [(a, b, 1 + a.hour) for a, b, _ in intervals(JUNE, HOUR)]
    assert read(plain(rows), "kWh", counter=True) == quarters((a, b, 1) for a, b, _ in rows if a.hour < 23)
    assert not caplog.text
    rows = [(a, b, i + 30000 * (i >= 40)) for i, (a, b, _) in enumerate(rows)]
    assert read(plain(rows), "kWh", counter=True)[rows[39][0].timestamp()] == 30001
    assert "line 42, column value: the rise to 30040" in caplog.text


@pytest.mark.parametrize(("row", "day", "kept"), [(30, "2023-06-13", 0), (0, "2000-01-01", 0), (0, "2024-05-01", 1)])
def test_a_time_far_from_the_rest(read, caplog, row, day, kept):
    lines = plain(rows := intervals(JUNE))
    lines[row + 1] = f"{day} 00:00,5"
    start = datetime.fromisoformat(day).replace(tzinfo=BERLIN)
    assert read(lines) == quarters(rows[:row] + rows[row + 1 :] + kept * [(start, start + timedelta(minutes=15), 5)])
    assert f"line {row + 2}, column time: its time is" in caplog.text


@pytest.mark.parametrize("tail", ["", ",", ",OK"])
def test_a_row_that_lacks_a_field_is_left_out(read, caplog, tail):
    lines = on_clock("Time,Q,value,V,Status", rows := intervals(JUNE), BERLIN, "{:%F %R},1,{},230" + tail)
    lines[31] = lines[31].replace(",1,", ",")
    lines[50] = lines[50].removesuffix(tail)
    assert read(lines) == quarters(rows[:30] + rows[31:])
    assert "line 32: has" in caplog.text


def test_many_short_rows_lack_only_their_last_values(read, caplog):
    rows = intervals(JUNE)
    lines = [f"{a:%F %R},{value}" + ",3" * (a.hour > 5) for a, _, value in rows]
    assert read(["Time,value,PV", *lines]) == quarters(rows)
    assert "72 such rows are read as if the last values were missing" in caplog.text
