"""The one reader of time series. Expected times come from zoneinfo, and the reader's from pandas."""

import gzip
import math
from datetime import UTC, date, datetime, time, timedelta
from zipfile import ZIP_DEFLATED, ZipFile
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from adapters.series.reader import Column, read_series
from config.errors import InputError
from config.series import Timing
from tests.daemon.processes import microgridd

BERLIN, QUARTER = ZoneInfo("Europe/Berlin"), timedelta(minutes=15)
SPRING, AUTUMN = datetime(2024, 3, 30, 22, tzinfo=UTC), datetime(2024, 10, 26, 21, tzinfo=UTC)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("series") / "export.csv"

    def read(content, unit="kW", column="value", where=None, counter=False, decimal=None, **timing):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        series = read_series(path, Column(column, unit, where or (), counter, decimal), Timing(BERLIN, **timing))
        starts, values = series.regular()
        return datetime.fromtimestamp(starts[0], UTC), [None if math.isnan(v) else round(v, 9) for v in values]

    return read


# The header, and a row's time from its interval's start a and end b.
SPELLINGS = [
    ("time", lambda a, b: a.isoformat()),
    ("time", lambda a, b: f"{a:%Y-%m-%d %H:%M}"),
    ("time", lambda a, b: f"{a:%Y-%m-%d %H:%M:%S %Z}"),
    ("time", lambda a, b: f"{a:%m/%d/%y %I:%M %p}"),
    ("time", lambda a, b: f"{a:%a %d-%b-%Y %H:%M}"),
    ("time", lambda a, b: f"{a:%B %d, %Y %I:%M:%S %p}"),
    ("time", lambda a, b: f"{a:%Y%m%d%H%M}"),
    ("time", lambda a, b: f"{a.timestamp():.0f}000"),
    ("time", lambda a, b: f"{(a.replace(tzinfo=UTC) - datetime(1899, 12, 30, tzinfo=UTC)) / timedelta(1):.8f}"),
    ("Time (UTC)", lambda a, b: f"{a.astimezone(UTC):%d.%m.%Y %H:%M}"),
    ("Time (EET)", lambda a, b: f"{a.astimezone(ZoneInfo('Europe/Athens')):%d.%m.%Y %H:%M}"),
    ("Date (GMT-5)", lambda a, b: f"{a.astimezone(UTC) - timedelta(hours=5):%d.%m.%Y %H:%M}"),
    ("Datum;Zeit bis", lambda a, b: f"{a:%d.%m.%Y};{b:%H:%M}"),
    ("PublishTime;StartTime", lambda a, b: f"{a - timedelta(days=9):%Y-%m-%d %H:%M};{a:%Y%m%d:%H%M}"),
    ("MTU (CET/CEST)", lambda a, b: f"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}"),
    ("MTU", lambda a, b: f"{a:%d/%m/%Y %H:%M:%S (%Z)} - {b:%d/%m/%Y %H:%M:%S (%Z)}"),
    ("Datum;Uhrzeit", lambda a, b: f"{a:%d.%m.%Y;%H:%M}"),
    ("Datum;Zeit", lambda a, b: f"{a:%d.%m.%Y;%H:%M}-{b:%H:%M}"),
    ("Datum;von;bis", lambda a, b: f"{a:%d.%m.%Y;%H:%M};{b:%H:%M}"),
    ("Meter;DATE;START TIME;END TIME", lambda a, b: f"1234567890;{a:%Y-%m-%d;%H:%M};{a:%H}:{a.minute + 14}"),
    ("Datum bis;Datum von", lambda a, b: f"{b:%d.%m.%Y %H:%M};{a:%d.%m.%Y %H:%M}"),
    ("Made;Start", lambda a, b: f"2024-12-24 08:00;{a:%Y-%m-%d %H:%M}"),
    ("IntervalEnd", lambda a, b: f"{b:%Y-%m-%d %H:%M}"),
    # The clock as it stood through the interval, with midnight as 24:00.
    ("Date;Time ending", lambda a, b: f"{a:%Y-%m-%d};{a.hour + (a.minute == 45):02}:{b:%M}"),
]


@pytest.mark.parametrize("start", [SPRING, AUTUMN])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("header", "spell"), SPELLINGS)
def test_times_through_both_clock_changes(read, start, order, header, spell):
    edges = [(start + i * QUARTER).astimezone(BERLIN) for i in range(33)]
    rows = [f"{spell(edges[i], edges[i + 1])};{i},5\n" for i in range(32)]
    assert read(f"{header};value\n" + "".join(rows[::order])) == (start, [i + 0.5 for i in range(32)])


@given(st.lists(st.integers(0, 10**6), min_size=3, max_size=60), st.sampled_from([15, 30, 60]), st.booleans())
def test_energy_is_kept_whatever_the_resolution(read, wh, minutes, ends):
    times = ((AUTUMN + timedelta(minutes=minutes * (i + ends))).astimezone(BERLIN) for i in range(len(wh)))
    text = "time,value\n" + "".join(f"{at:%Y-%m-%d %H:%M},{value}\n" for at, value in zip(times, wh, strict=True))
    first, kw = read(text, "Wh", stamp="end" if ends else "start")
    assert (first, len(kw), sum(kw) / 4) == (AUTUMN, len(wh) * minutes // 15, pytest.approx(sum(wh) / 1000))


def rows(minutes_and_values):
    return "time,value\n" + "".join(f"{SPRING + timedelta(minutes=at)},{value}\n" for at, value in minutes_and_values)


def test_gaps_stay_gaps(read):
    assert read(rows([(0, 1), (15, 2), (30, ""), (45, 4), (60, 5), (105, 8), (120, 9)]))[1] == [
        1,
        2,
        None,
        4,
        5,
        None,
        None,
        8,
        9,
    ]


def test_resolutions_may_change_be_sparse_or_be_finer(read):
    hours_then_quarters = [(60 * h, h) for h in range(12)] + [(720 + 15 * q, 50 + q) for q in range(40)]
    assert read(rows(hours_then_quarters))[1] == [q // 4 for q in range(48)] + [50 + q for q in range(40)]
    assert read(rows((15 * q, "-" if q % 4 else q) for q in range(12)))[1] == [0] * 4 + [4] * 4 + [8] * 4
    assert read(rows((5 * i, i) for i in range(6)))[1] == [1, 4]


def test_a_repeated_hour_that_was_sorted_by_the_wall_clock(read):
    text = "time,value\n" + "".join(f"2024-10-27 02:{m},{v}\n" for m, v in (("00", 1), ("00", 3), (30, 2), (30, 4)))
    assert read(text)[1] == [1, 1, 2, 2, 3, 3, 4, 4]


@pytest.mark.parametrize(
    ("day", "column", "numbers", "first_hour"),
    [
        ("2024-01-15", "Hour", range(1, 25), 23),
        ("2024-03-31", "Hora", range(1, 24), 23),
        ("2024-03-31", "Hour", [1, 2, *range(4, 25)], 23),
        ("2024-10-27", "Hora", range(1, 26), 22),
        ("2024-10-27", "HourEnding", [1, 2, 3, *range(3, 25)], 22),
        ("2024-10-27", "SettlementPeriod", range(1, 51), 22),
    ],
)
def test_numbered_hours_and_periods(read, day, column, numbers, first_hour):
    first, values = read(f"Date,{column},value\n" + "".join(f"{day},{n},{i}\n" for i, n in enumerate(numbers)))
    assert (first.hour, values) == (
        first_hour,
        [i for i in range(len(numbers)) for _ in range(2 if numbers[-1] > 25 else 4)],
    )


def test_three_decimals(read):
    assert read("time;value\n2024-06-01 00:00;1,204\n")[1] == [1.204]
    with pytest.raises(InputError, match="--decimal"):
        read(quoted := 'time,value\n2024-06-01 00:00,"1,204"\n')
    assert read(quoted, decimal="point")[1] == [1204]


def test_what_looks_wrong_is_said(read, caplog):
    day = "".join(
        f"{datetime(2024, 6, 1, tzinfo=BERLIN) + timedelta(hours=h)},s.{'ab'[h % 2] * 2},1\n" for h in range(1, 25)
    )
    read("time,sensor,Energy (kWh)\n" + day, column="#3")
    assert [word in caplog.text for word in ("does not look like kW", "--stamp", "--where")] == [True] * 3


def test_titles_units_totals_and_a_code_page(read):
    text = (
        "sep=;\nZählpunkt;AT001\nvon;01.06.2024\n\n;Wechselrichter;Wechselrichter\n;Ertrag;Wärme\nZeit;[kWh];[kWh]\n"
        "01.06.2024 12:00;1.000,5;2\n;;\n01.06.2024 12:15;3;\nSumme;1.003,5;2\nAlle Angaben ohne Gewähr\n"
    )
    assert read(gzip.compress(text.encode("cp1252")), "kWh", "Ertrag")[1] == [4002, 12]
    assert read(text.encode("utf-16"), "kWh", "wärme")[1] == [8]


@pytest.mark.parametrize(
    ("unit", "value"), [("MW", 8000), ("w", 0.008), ("€/MWh", 0.008), ("ct/kWh", 0.08), ("$/kWh", 8)]
)
def test_units(read, unit, value):
    assert read(rows([(0, 8)]), unit)[1] == [value]


def test_a_workbook(read, tmp_path):
    book = Workbook()
    book.active.append(["About", "this export"])
    sheet = book.create_sheet()
    for row in (
        ["Load"],
        [],
        ["Day", "Time", "value"],
        [date(2024, 1, 2), time(23, 45), 1.234],
        [date(2024, 1, 3), time(0), 2],
    ):
        sheet.append(row)
    later = book.create_sheet()
    for row in (["Day", "Time", "value"], [date(2024, 1, 3), time(0, 15), 3]):
        later.append(row)
    book.save(tmp_path / "book.xlsx")
    assert read((tmp_path / "book.xlsx").read_bytes()) == (datetime(2024, 1, 2, 22, 45, tzinfo=UTC), [1.234, 2, 3])


def test_a_meters_total_is_never_taken_for_energy(read):
    text = rows((15 * q, 0 if q == 20 else 900_000 + q * q) for q in range(50))
    with pytest.raises(InputError, match="--counter"):
        read(text, "kWh")
    assert read(text, "kWh", counter=True)[1] == [None if q in (19, 20) else 4 * (2 * q + 1) for q in range(49)]


def test_a_logger_whose_offsets_lie(read):
    assert read("time,value\n2024-07-01 12:00+01:00,1\n", ignore_offsets=True)[0] == datetime(
        2024, 7, 1, 10, tzinfo=UTC
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,value\n06/01/2024 00:00,1\n06/02/2024 00:00,1\n", "line 2, column time: .* --date-order"),
        ("time,zone,value\n2024-06-01 00:00,A,1\n2024-06-01 00:00,B,2\n", "line 3.* line 2.* --where 'zone=A'"),
        ("time,value\n2024-03-31 01:00,1\n2024-03-31 02:00,2\n", "line 3.* the clocks skip that hour"),
        ("time,value\n2024-06-01 00:00,1\n2024-06-31 00:00,2\n2024-07-01 00:00,2\n", "line 3.* is not a date"),
        ("time,value\n2024-06-01 00:00 IST,1\n", "line 2.* is not a date"),
        ("time,value\n1971-06-01 00:00,1\n2124-06-01 00:00,1\n", "more than 40 years"),
        ("time,value\n12:00,1\n13:00,1\n", "no column holds their dates"),
        ("time,value\n2024-06-01 00:00,-\n", "holds no value"),
        ("time,value\n" + "\n" * 1_200_001, "limit of 1200000 rows"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
    ],
    ids=lambda value: value[:40],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_workbook_that_unpacks_without_end(read, tmp_path):
    with ZipFile(tmp_path / "book.xlsx", "w", ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/worksheets/sheet1.xml", bytes(200_000_001))
    with pytest.raises(InputError, match="limit of 200 MB"):
        read((tmp_path / "book.xlsx").read_bytes())


def test_the_command_reports_a_gap_and_leaves_it_empty(tmp_path):
    (tmp_path / "a.csv").write_text(
        "t,zone,p\n06/01/2024 00:00,A,40\n06/01/2024 00:00,B,9\n06/01/2024 00:15,A,\n06/01/2024 00:30,A,-5\n"
        "06/01/2024 00:45,A,n/a\n"
    )
    options = ["--column", "p", "--unit", "EUR/MWh", "--timezone", "UTC", "--where", "zone=A", "--date-order", "mdy"]
    done = microgridd("series", tmp_path / "a.csv", *options)
    assert done.stdout.split() == [
        "time,value",
        "2024-06-01T00:00:00+00:00,0.04",
        "2024-06-01T00:15:00+00:00,",
        "2024-06-01T00:30:00+00:00,-0.005",
    ]
    assert "a gap from 2024-06-01T00:15:00+00:00 to 2024-06-01T00:30:00+00:00" in done.stderr
    assert "a gap from 2024-06-01T00:45:00+00:00 to 2024-06-01T01:00:00+00:00" in done.stderr
