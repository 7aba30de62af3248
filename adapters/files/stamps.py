"""Dates and times in a table, in the spellings that people use."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

from adapters.files.table import Table

CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AP]M)? ?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?"
STAMP = re.compile(rf"(.*?\w)(?:(?:T|,? +){CLOCK})?", re.I)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
YEARS = range(1970, 2200)


def read_times_of_day(table: Table, column: int) -> list[time] | None:
    """None if the column has dates too."""
    cells = table.cells(column)
    if not re.fullmatch(CLOCK, cells[0], re.I):
        return None
    times = []
    for row, cell in enumerate(cells):
        found = re.fullmatch(CLOCK, cell, re.I)
        try:
            if not found or found[5]:
                raise ValueError(cell)
            times.append(_time_of_day(*found.groups()))
        except ValueError:
            raise table.error(row, column, f"{cell[:40]!r} is not a local time of day such as 13:15") from None
    return times


def read_stamps(table: Table, column: int, zone: ZoneInfo) -> list[datetime]:
    """In UTC. A stamp without an offset is local to `zone`, and the rows' order settles a repeated hour."""
    written = _as_written(table, column)
    newest_first = written[0].replace(tzinfo=None) > written[-1].replace(tzinfo=None)
    stamps: list[datetime] = []
    for row in range(len(written))[:: -1 if newest_first else 1]:
        stamp = written[row]
        if stamp.tzinfo is None:
            early, late = (stamp.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
            if early > late:
                raise table.error(row, column, f"{stamp} does not exist in {zone}: the clocks skip that hour")
            stamp = late if stamps and early <= stamps[-1] else early
        stamps.append(stamp.astimezone(UTC))
    return stamps[:: -1 if newest_first else 1]


def _as_written(table: Table, column: int) -> list[datetime]:
    cells = table.cells(column)
    day_first = _day_comes_first(table, column, cells)
    stamps = []
    for row, cell in enumerate(cells):
        try:
            stamps.append(_parse(cell, day_first))
            if stamps[-1].year not in YEARS:
                raise ValueError(cell)
        except ValueError:
            cause = f"{cell[:40]!r} is not a date and time such as 2026-06-17T12:00:00-04:00"
            raise table.error(row, column, cause) from None
    return stamps


def _day_comes_first(table: Table, column: int, cells: list[str]) -> bool:
    doubtful = None
    for row, cell in enumerate(cells):
        if found := re.match(r"(\d\d?)([-/.])(\d\d?)\2\d\d", cell):
            first, second = int(found[1]), int(found[3])
            if first > 12 or second > 12 or found[2] == ".":
                return second <= 12
            doubtful = row if doubtful is None and first != second else doubtful
    if doubtful is not None:
        cause = f"{cells[doubtful]!r} may have the day or the month first; write dates as YYYY-MM-DD"
        raise table.error(doubtful, column, cause)
    return True


def _parse(cell: str, day_first: bool) -> datetime:
    with suppress(ValueError):
        return datetime.fromisoformat(cell)
    if not (found := STAMP.fullmatch(" ".join(cell.split()))):
        raise ValueError(cell)
    clock = _time_of_day(*found.groups()[1:]) if found[2] else time()
    return datetime.combine(_date(found[1], day_first), clock)


def _date(text: str, day_first: bool) -> date:
    numbers = re.findall(r"\d+", text)
    months = [MONTHS.index(word[:3]) + 1 for word in re.findall("[a-z]+", text.lower()) if word[:3] in MONTHS]
    if months:
        numbers.insert(1, str(months[0]))
    first, month, last = numbers
    day, year = (last, first) if len(first) == 4 else (first, last)
    if not (day_first or months or len(first) == 4):
        day, month = month, day
    return date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))


def _time_of_day(hour: str, minute: str, second: str | None, half: str | None, offset: str | None) -> time:
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    offset = "Z" if offset and offset.isalpha() else offset
    return time.fromisoformat(f"{hours:02}:{minute}:{second or '00'}{offset or ''}")
