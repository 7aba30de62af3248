"""Finds the columns of a table that say when."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from adapters.files.cells import LOOKS_TIMED
from adapters.files.table import Table, plain_name
from adapters.series.spelling import UNIX_TIME, ZONE_IN_HEADING, named_zone, spaced_words, split_range, split_stamp
from config.errors import InputError

Kind = Literal["stamp", "date", "year", "month", "day", "clock", "hour range", "hour", "minute"]
STARTS = {"start", "begin", "beginning", "from", "von", "van", "vanaf", "desde", "od", "fra"}
ENDS = {"end", "ending", "to", "until", "till", "bis", "ende", "fin", "fine", "tot", "eind", "he", "hasta", "do", "til"}
HOURS = {"hour", "hr", "he", "stunde", "heure", "hora", "ora", "uur"}
PERIODS = {"period", "periode", "periodo"}
TIMES = {"time", "timestamp", "date", "datetime", "unix", "epoch", "ts", "datum", "zeit", "start", "end"}
# The whole name of a column that holds one part of a time, and its cells.
PARTS: dict[Kind, tuple[str, str]] = {
    "year": ("year|yr|yyyy|jahr|jaar|ann[eé]e|anno|a[nñ]o", r"\d{4}"),
    "month": ("month|mo|monat|maand|mois|mese?|m[eê]s", r"\d\d?|[^\W\d]{3,}"),
    "day": ("day|dy|tag|dag|jour|giorno|d[ií]a", r"\d\d?"),
    "minute": ("min|minut[eo]?|minuut", r"\d\d?"),
}
HOUR_RANGE = re.compile(r"([01]?\d|2[0-3])[AB]?\s*[-\u2013]\s*([01]?\d|2[0-4])[AB]?", re.I)
SAMPLE_ROWS = 200


@dataclass(frozen=True)
class TimeColumns:
    """Those that together give one time for each row, the date first."""

    kinds: dict[int, Kind]

    @property
    def columns(self) -> list[int]:
        return list(self.kinds)

    def heading(self, table: Table) -> str:
        """With a zone that stands where other columns have their unit. Other rows of the header may be titles."""
        units = (cell for row in table.other_names for column, cell in enumerate(row) if column in self.kinds)
        zones = [unit for unit in units if ZONE_IN_HEADING.fullmatch(unit.strip("[]()"))]
        return " ".join([*(table.names[column] for column in self.kinds), *zones])

    def texts(self, table: Table, year: int | None = None) -> Iterator[str]:
        """Each row's time as if it stood in one cell. `year` takes the place of a column of years."""
        kinds = list(self.kinds.values())
        for cells in zip(*map(table.cells, self.kinds), strict=True):
            text = cells[0] if kinds in (["stamp"], ["date"]) else _joined(dict(zip(kinds, cells, strict=True)), year)
            yield " ".join(text.split())


def find_time_columns(table: Table) -> tuple[TimeColumns, TimeColumns]:
    """Those of the start of each row's interval, and those of its end. One of the two may be empty."""
    kinds = {column: kind for column in range(len(table.names)) if (kind := _kind(table, column))}
    ending = {column: kind for column, kind in kinds.items() if words(table, column) & ENDS}
    others = {column: kind for column, kind in kinds.items() if column not in ending}
    starts, ends = _one_time(table, others), _one_time(table, ending)
    if not starts and not ends:
        named = next((c for c in range(len(table.names)) if words(table, c) & (TIMES | HOURS | STARTS)), None)
        if named is None:
            raise InputError(table.path, f"line {table.header_line}", "no column holds dates or times")
        starts = {named: "stamp"}
    elif (
        starts
        and ends
        and list(starts.values())[-1] in ("date", "day")
        and next(iter(ends.values())) in ("clock", "hour")
    ):
        starts, ends = {}, starts | ends
    elif starts and ends and _on_two_clocks(table, starts, ends):
        # They are no range, and may well be one moment. The name says which end of its interval that is.
        starts, ends = (starts, {}) if any(words(table, column) & STARTS for column in starts) else ({}, ends)
    return TimeColumns(starts), TimeColumns(ends)


def words(table: Table, column: int) -> set[str]:
    return set(plain_name(spaced_words(table.names[column])).split("_"))


def _on_two_clocks(table: Table, starts: dict[int, Kind], ends: dict[int, Kind]) -> bool:
    first, second = (named_zone(TimeColumns(kinds).heading(table)) for kinds in (starts, ends))
    return first != second


def _kind(table: Table, column: int) -> Kind | None:
    sample = [cell for cell in table.only(slice(SAMPLE_ROWS)).cells(column) if cell]

    def mostly(pattern: str | re.Pattern[str]) -> bool:
        return sum(bool(re.fullmatch(pattern, cell)) for cell in sample) > 0.9 * len(sample)

    for part, (name, cells) in PARTS.items():
        if re.fullmatch(name, plain_name(table.names[column])) and mostly(cells):
            return part
    if words(table, column) & (HOURS | PERIODS) and mostly(r"\d\d?|100"):
        return None if column == len(table.names) - 1 else "hour"
    if mostly(HOUR_RANGE) and len(set(sample)) > 1:
        return "hour range"
    timed = [cell for cell in sample if LOOKS_TIMED.match(cell)]
    # Digits alone could be a meter's number.
    if 2 * len(timed) <= len(sample) or (timed[0].isdigit() and column and not words(table, column) & TIMES):
        return None
    parts = [split_stamp(split_range(cell, tight=False)[0]) for cell in timed]
    if not parts[0][0]:
        return "clock"
    # A workbook's dates come with midnight as their time.
    at_midnight = all(clock in ("", "00:00:00") for _, clock in parts)
    return "date" if at_midnight and not UNIX_TIME.fullmatch(timed[0]) else "stamp"


def _one_time(table: Table, kinds: dict[int, Kind]) -> dict[int, Kind]:
    def first(*wanted: Kind) -> dict[int, Kind]:
        return next(({column: kind} for one in wanted for column, kind in kinds.items() if kind == one), {})

    clock = first("clock", "hour range", "hour")
    # Beside Max, Min is no minute.
    if "hour" in clock.values() and not any(plain_name(name) == "max" for name in table.names):
        clock |= first("minute")
    stamps = [column for column, kind in kinds.items() if kind == "stamp"]
    # A column that is the same in every row says when the file was made.
    stamps = [column for column in stamps if _varies(table, column)] or ([] if clock else stamps)
    if stamps:
        return {min(stamps, key=lambda column: not words(table, column) & STARTS): "stamp"}
    in_parts = first("year") | first("month") | first("day") if first("month") and first("day") else {}
    return (first("date") or in_parts) | clock


def _varies(table: Table, column: int) -> bool:
    cells = table.cells(column)
    first = next(cells)
    return any(cell != first for cell in cells)


def _joined(cells: dict[Kind, str], year: int | None) -> str:
    if "day" in cells:
        date = f"{year or cells['year']}-{cells['month']}-{cells['day']}"
    else:
        date = cells.get("date", "").removesuffix("00:00:00").rstrip("T")
    if "hour" in cells:
        clock = f"{cells['hour']}:{cells.get('minute', '00'):0>2}"
    elif hours := HOUR_RANGE.fullmatch(cells.get("hour range", "")):
        clock = f"{hours[1]}:00 - {hours[2]}:00"
    else:
        clock = cells.get("clock") or cells.get("hour range", "")
    return f"{date} {clock}"
