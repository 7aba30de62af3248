"""The layouts of real exports, with made-up values, through both clock changes. Expected times come from zoneinfo."""

import math
import random
import tracemalloc
from datetime import UTC, datetime, timedelta
from io import BytesIO
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo

import pytest
from openpyxl import Workbook

from adapters.series.reader import Column, read_series
from config.errors import InputError
from config.series import Timing
from tests.daemon.processes import microgridd

BERLIN, QUARTER, HOUR = ZoneInfo("Europe/Berlin"), timedelta(minutes=15), timedelta(hours=1)
JUNE, SPRING, AUTUMN = (datetime(2024, *day, tzinfo=BERLIN) for day in ((6, 13), (3, 30), (10, 26)))


@pytest.fixture
def read(tmp_path):
    def read(lines, column="value", unit="kW", where=(), zone=BERLIN, **timing):
        """The mean of each quarter of an hour that is known, by its start."""
        path = tmp_path / "export.csv"
        path.write_bytes(lines if isinstance(lines, bytes) else "\n".join(lines).encode())
        starts, values = read_series(path, Column(column, unit, where), Timing(zone, **timing)).regular()
        return {start: pytest.approx(kw) for start, kw in zip(starts, values, strict=True) if not math.isnan(kw)}

    return read


def intervals(first, step=QUARTER, days=3):
    """A start and an end on the wall clock, and a value."""
    start, end, rng = first.astimezone(UTC), (first + timedelta(days)).astimezone(UTC), random.Random(1)
    edges = [(start + i * step).astimezone(first.tzinfo) for i in range((end - start) // step + 1)]
    return [(a, b, rng.randrange(1, 900) / 10) for a, b in pairwise(edges)]


def quarters(rows, energy=False):
    known = {}
    for a, b, value in rows:
        start, end = int(a.timestamp()), int(b.timestamp())
        known |= dict.fromkeys(range(start, end, 900), value * 3600 / (end - start) if energy else value)
    return known


def by_day(rows):
    return [list(day) for _, day in groupby(rows, lambda row: row[0].date())]


def plain(rows):
    return ["time,value", *(f"{a:%Y-%m-%d %H:%M},{value}" for a, _, value in rows)]


def utc(moment):
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M}"


LAYOUTS = [
    ("HourUTC;HourDK;value", lambda a, b, v: f"{utc(a)};{a:%F %R};{v}"),
    ("hourutc;hourdk;value", lambda a, b, v: f"{utc(a)};{a:%F %R};{v}"),
    ("Interval,GMTIntervalEnd,value", lambda a, b, v: f"{b:%F %R},{utc(b)},{v}"),
    ("INTERVAL,GMTINTERVALEND,value", lambda a, b, v: f"{b:%F %R},{utc(b)},{v}"),
    ("Start,End (UTC),value", lambda a, b, v: f"{a:%F %R},{utc(b)},{v}"),
    ("time,value\nUTC,kW", lambda a, b, v: f"{utc(a)},{v}"),
    ("Made at (UTC),unknown\ntime,value", lambda a, b, v: f"{a:%F %R},{v}"),
    ("Date,Hour,Min,Max,value", lambda a, b, v: f"{a:%F,%H},5,99,{v}"),
    ("MTU,Area,value,Other", lambda a, b, v: f"{a:%d/%m/%Y %T} - {b:%d/%m/%Y %T},BZN|DK1,{v},"),
    ("Prices,,\nSaved 28-10-2025,,\n,Hours,value", lambda a, b, v: f"{a:%d-%m-%Y},{a:%H}\u00a0-\u00a0{b:%H},{v}"),
    ("Datum;von;bis;value;;", lambda a, b, v: f"{a:%d.%m.%Y;%T};{b:%T};{v};{'geschätzt' * (a.hour == 9)};"),
    ("a,b,c,d,e,f,g\nx,-,4,1,2,3,4\nYear,Month,Day,Hour,Minute,value", lambda a, b, v: f"{a:%Y,%-m,%-d,%-H,%-M},{v}"),
    ("Site,Tag,Monat,Jahr,Zeit,value", lambda a, b, v: f"Nord,{a:%d,%m,%Y,%R},{v}"),
    ("Date,Hour,Minute,value", lambda a, b, v: f"{a:%F,%H,%M},{v}"),
]


@pytest.mark.parametrize("first", [SPRING, AUTUMN])
@pytest.mark.parametrize(("header", "spell"), LAYOUTS)
def test_layouts(read, caplog, first, header, spell):
    rows = intervals(first, HOUR)
    assert read([header, *(spell(*row) for row in rows)]) == quarters(rows)
    assert not caplog.text


@pytest.mark.parametrize("name", ["111222333-444555666", "1234567890", "Meter 123456", "1.8.0"])
@pytest.mark.parametrize("titles", [[], ["Kunde;Muster"]])
def test_a_meters_number_as_a_heading(read, titles, name):
    rows = intervals(JUNE)
    lines = [*titles, f"Datum;Cas od;Cas do;{name}", *(f"{a:%d.%m.%Y;%R};{b:%R};{v};" for a, b, v in rows)]
    assert read(lines, name) == quarters(rows)


@pytest.mark.parametrize("first", [SPRING, AUTUMN])
def test_registers_that_take_turns_sorted_by_the_wall_clock(read, first):
    rows, lines = intervals(first), ["From (date);From (time);Until (date);Until (time);Meter;Register;value"]
    for a, b, value in sorted(rows, key=lambda row: row[0].replace(tzinfo=None)):
        times, rate = f"{a:%d/%m/%Y;%T};{b:%d/%m/%Y;%T}", "Day" if 7 <= a.hour < 22 else "Night"
        lines += [f"{times};M1;Offtake {rate};{value}", f"{times};M1;Injection {rate};0", f"{times};M2;Offtake Day;1"]
    where = [("Register", "Offtake Night"), ("Meter", "M1"), ("register", "offtake\u00a0day")]
    assert read(lines, unit="kWh", where=where) == quarters(rows, energy=True)


def test_ends_of_intervals_sorted_by_the_wall_clock(read):
    rows = intervals(AUTUMN)
    lines = sorted((f"{b:%F;%R};{value}" for _, b, value in rows), key=lambda line: line[:16])
    assert read(["Data;Hora;value", *lines], stamp="end") == quarters(rows)


@pytest.mark.parametrize("first", [SPRING, AUTUMN])
@pytest.mark.parametrize("spell", ["{:%F %R}".format, datetime.isoformat])
def test_days_of_23_and_25_hours_with_their_total(read, caplog, first, spell):
    rows = [(first + timedelta(day), first + timedelta(day + 1), 10.0 + day) for day in range(3)]
    lines = [f"{spell(a)};{spell(b)};{value}" for a, b, value in [*rows, (first, rows[-1][1], 33)]]
    assert read(["Vanaf;Tot;value", *lines], unit="kWh") == quarters(rows, energy=True)
    assert "line 5, column Vanaf: its value is the total of other rows; 1 such row is left out" in caplog.text


@pytest.mark.parametrize("first", [SPRING, AUTUMN])
@pytest.mark.parametrize(
    ("header", "spell", "total"),
    [
        ("Begin;End;value", "{0:%F %R};{1:%F %R};{2}", "{0:%F %R};{1:%F %R};{2}"),
        ("Time;value", "{0:%F %R};{2}", "{0:%F};{2}"),
        ("Date;Time;value", "{0:%F;%R};{2}", "{0:%F};;{2}"),
        ("Time;value", "{0:%F %R};{2}", "Summe;{2}"),
    ],
)
def test_daily_totals_between_the_rows(read, first, header, spell, total):
    rows, lines = intervals(first, HOUR), [header]
    for day in by_day(rows):
        lines += [total.format(day[0][0], day[-1][1], sum(row[2] for row in day)), *(spell.format(*row) for row in day)]
    assert read(lines, unit="kWh") == quarters(rows, energy=True)


def test_a_total_whose_parts_are_missing_is_not_pressed_into_one_of_them(read):
    first, second, third = by_day(intervals(JUNE))
    whole, spoilt = ((day[0][0], day[-1][1], 4800) for day in (first, second))
    rows = [whole, *((a, b, "") for a, b, _ in first), spoilt, *second[5:], *third]
    lines = ["Begin;End;value", *(f"{a:%F %R};{b:%F %R};{value}" for a, b, value in rows)]
    assert read(lines, unit="kWh") == quarters([whole, *second[5:], *third], energy=True)


def test_two_resolutions_of_a_price_are_no_totals(read):
    rows = [(*row, "Sequence 1") for row in intervals(JUNE, HOUR)] + [(*row, "Sequence 2") for row in intervals(JUNE)]
    with pytest.raises(InputError, match="--where 'Sequence=Sequence 1'"):
        read(["MTU,Sequence,value", *(f"{a:%F %R} - {b:%F %R},{name},{value}" for a, b, value, name in rows)])


@pytest.mark.parametrize("heading", ["{0:%R}-{1:%R}", "{0:%H_%M_}{1:%H_%M}", "{0:%R}", "{1:%-H:%M}", "{1:%I:%M %p}"])
def test_a_column_for_each_time_of_day(read, heading):
    rows = intervals(JUNE)
    header = ";".join(["Kind", "Giorno", *(heading.format(*row) for row in rows[:96]), "Total"])
    days = [";".join([f"{day[0][0]:%d/%m/%Y}", *(str(row[2]) for row in day), "999"]) for day in by_day(rows)]
    lines = [header, *(f"{kind};{day}" for day in days for kind in ("load", "pv"))]
    assert read(lines, "#3", where=[("Kind", "pv")]) == read(lines, where=[("Kind", "pv")]) == quarters(rows)


@pytest.mark.parametrize("first", [SPRING, AUTUMN])
def test_a_column_for_each_numbered_hour(read, first):
    rows = intervals(first, HOUR)
    days = [",".join([f"{day[0][0]:%F}", *(str(row[2]) for row in day)]) for day in by_day(rows)]
    assert read([",".join(["Date", *(f"HE{hour}" for hour in range(1, 26))]), *days]) == quarters(rows)


def test_nem12_keeps_market_time_and_its_channels_apart(read):
    # Sydney's clocks go forward on the second day.
    rows = intervals(datetime(2024, 10, 5, tzinfo=ZoneInfo("Etc/GMT-10")), 2 * QUARTER)
    days = [",".join(["300", f"{day[0][0]:%Y%m%d}", *(str(row[2]) for row in day)]) for day in by_day(rows)]
    lines = ["100,NEM12,202410090900,A,B", "200,6001234567,B1E1,B1,B1,N1,M1,kWh,5,", f"300,20241005,{'1,' * 288}A,,,,"]
    lines += ["200,6001234567,B1E1,E1,E1,N1,M1,kWh,30,", f"300,20241005,{'7,' * 48}E,,,,", f"{days[0]},A,,,,"]
    lines += [
        f"{days[1]},V,,,,",
        "400,1,2,N,,",
        "400,3,48,A,,",
        f"{days[2]},A,,,,",
        f"300,20241008,{'0,' * 48}N",
        "900",
    ]
    sydney = ZoneInfo("Australia/Sydney")
    assert read(lines, "E1", "kWh", zone=sydney) == quarters(rows[:48] + rows[50:], energy=True)
    assert list(read(["sep=,", *lines[1:]], "b1", "kWh", zone=sydney).values()) == [12] * 96
    with pytest.raises(InputError, match="the channels are B1, E1"):
        read(lines, "E2")
    with pytest.raises(InputError, match="line 3: should have 48 values of 30 minutes"):
        read([line.replace("kWh,5", "kWh,30") for line in lines], "B1")


def test_a_typical_year(read):
    rows = intervals(JUNE, HOUR)
    lines = ["Size (kW):,5", "Type:,Standard", "Month,Day,Hour,value", *(f"{a:%-m,%-d,%-H},{v}" for a, _, v in rows)]
    assert read([*lines, "Totals,,,99"], year=2024) == quarters(rows)
    with pytest.raises(InputError, match="line 3: has months and days but no year; give --year"):
        read(lines)
    years = [f"{2000 + a.day},{a:%m,%d},{a.hour + 1},{value}" for a, _, value in rows]
    assert read(["Year,Month,Day,Hour,value", *years], year=2024) == quarters(rows)


@pytest.mark.parametrize("second", ["Delivered period", "Received period"])
def test_blocks_for_the_same_times_must_be_chosen(read, second):
    rows, lines = intervals(JUNE, HOUR), []
    for day in by_day(rows):
        for name, factor in (("Delivered period", 1), (second, 2)):
            lines += ["=====", f"Data from: {day[0][0]:%F %T}", f"{name},value,Events"]
            lines += [f"{a:%F %R} to {b:%F %R},{factor * value},," for a, b, value in day]
    with pytest.raises(InputError, match="2 blocks, with headers on lines 3, 30; choose one, as with --where block=1"):
        read(lines)
    assert read(lines, where=[("block", "1")]) == quarters(rows)
    assert read(lines, where=[("Block", "2")]) == quarters((a, b, 2 * value) for a, b, value in rows)


def test_a_workbooks_24_00(read):
    book, saved, rows = Workbook(), BytesIO(), intervals(JUNE, HOUR)
    book.active.append(["Date", "Time ending", "value"])
    for a, _, value in rows:
        book.active.append([a.date(), (a.hour + 1) / 24, value])
        book.active.cell(book.active.max_row, 2).number_format = "h:mm"
    book.save(saved)
    assert read(saved.getvalue()) == quarters(rows)


SPOILT = [
    ("{time},err", "column value: 'err' is not a number"),
    ("{time},1e30", "too large"),
    ("{time},1,5", "has 3 values for 2 columns"),
    ("2024-06-31 00:00,1", "'2024-06-31 00:00' is not a date"),
    ("1970-01-01 00:00,1", "spans more than 40 years"),
    (",1", "'' is not a date"),
    ("2024-0", "is not a date"),
    ("\0\0\0", "is not a date"),
    ("Logger restarted,please wait", "is not a date"),
]


@pytest.mark.parametrize(("spoilt", "cause"), SPOILT)
def test_a_few_bad_rows_are_counted_and_many_are_refused(read, caplog, spoilt, cause):
    rows = intervals(JUNE)

    def spoil(numbers):
        return [spoilt.format(time=line[:16]) if i - 1 in numbers else line for i, line in enumerate(plain(rows))]

    assert read(spoil({40, 90, 200})) == quarters(row for i, row in enumerate(rows) if i not in (40, 90, 200))
    assert [part in caplog.text for part in ("line 42", cause, "3 such rows are left out")] == [True] * 3
    with pytest.raises(InputError, match=f"line 42.*{cause}"):
        read(spoil(range(40, 200, 20)))


@pytest.mark.parametrize("mark", ["-9999", "-9999.0", "-99999"])
@pytest.mark.parametrize("unit", ["kW", "EUR/kWh"])
def test_a_loggers_mark_is_a_gap(read, caplog, mark, unit):
    rows = intervals(JUNE)
    assert read(plain([*rows[:9], *((a, b, mark) for a, b, _ in rows[9:99]), *rows[99:]]), unit=unit) == quarters(
        rows[:9] + rows[99:]
    )
    assert "90 such rows are left out" in caplog.text


def test_repeated_times_are_averaged(read, caplog):
    rows = intervals(JUNE)
    (a, b, value), twice = rows[7], rows[20:30]
    assert read(plain([*rows, (a, b, value + 3), *twice])) == quarters([*rows, (a, b, value + 1.5)])
    assert "on line 9, with another value; 1 such row is averaged" in caplog.text
    assert "10 such rows are left out" in caplog.text


def test_a_clock_that_changes_a_row_late(read, caplog):
    rows = intervals(SPRING)
    assert read([line.replace("03-31 03:00", "03-31 02:00") for line in plain(rows)]) == quarters(rows)
    assert "1 such row is moved to the hour after" in caplog.text


def test_a_full_skipped_hour_is_left_out_only_if_the_file_keeps_summer_time(read, caplog):
    spring, autumn = intervals(SPRING), intervals(AUTUMN)

    def filled(value):
        return [f"2024-03-31 02:{minute:02},{value}" for minute in (0, 15, 30, 45)]

    assert read([*plain(spring), *filled(0)]) == quarters(spring)
    assert "give a fixed zone" in caplog.text
    assert read([*plain(spring + autumn), *filled(5)]) == quarters(spring + autumn)
    with pytest.raises(InputError, match="give a fixed zone"):
        read([*plain(spring), *filled(5)])


def test_a_quotation_mark_does_not_swallow_the_last_rows(read):
    lines = plain(intervals(JUNE))
    lines[200] = lines[200].replace(",", ',"')
    with pytest.raises(InputError, match="line 201: a quotation mark is not closed"):
        read(lines)


def test_a_counter_given_as_power_is_doubted(read, caplog):
    rows = intervals(JUNE, HOUR, days=1)
    read(plain(rows))
    assert not caplog.text
    read(plain((a, b, sum(row[2] for row in rows[:i])) for i, (a, b, _) in enumerate(rows)))
    assert "only rises, as a meter's total does" in caplog.text


def test_only_the_columns_that_are_needed_are_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr("adapters.files.table_file.LIMIT_MB", 4)  # so much is reserved, though never touched
    lines = [line + ",12.5" * 200 for line in plain(intervals(JUNE, days=30))]
    (path := tmp_path / "wide.csv").write_text("\n".join([lines[0].replace("12.5", "€"), *lines[1:]]), "utf-8")
    tracemalloc.start()
    read_series(path, Column("value", "kW"), Timing(BERLIN))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 5 * path.stat().st_size


def test_the_command_takes_two_values_for_one_column_and_a_year(tmp_path):
    (tmp_path / "a.csv").write_text("Month,Day,Hour,Minute,rate,p\n6,1,0,0,A,1\n6,1,0,0,C,9\n6,1,0,15,B,2\n")
    options = ["--column", "p", "--unit", "kW", "--timezone", "UTC", "--year", "2021"]
    done = microgridd("series", tmp_path / "a.csv", *options, "--where", "rate=A", "--where", "rate=B")
    assert done.stdout.split()[1:] == ["2021-06-01T00:00:00+00:00,1", "2021-06-01T00:15:00+00:00,2"]
