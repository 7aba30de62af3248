"""Finds the columns of a table that say when, and reads them as they are written."""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from adapters.files.table import LOOKS_TIMED, Table, plain_name
from adapters.series.periods import numbered_periods
from adapters.series.spelling import (
    DAY_SECONDS,
    NUMERIC_DATE,
    TIGHT_RANGE,
    Clock,
    parse_clock,
    parse_date,
    split_range,
    split_stamp,
    zone_in,
)
from config.errors import InputError
from config.series import DateOrder
from optimizer.arrays import Reals

STARTS = {"start", "begin", "beginning", "from", "von"}
ENDS = {"end", "ending", "to", "until", "till", "bis", "ende", "fin", "fine", "tot", "eind", "he"}
HOURS = {"hour", "hr", "he", "stunde", "heure", "hora", "ora", "uur"}
PERIODS = {"period", "periode", "periodo"}
TIMES = {"time", "timestamp", "date", "datetime", "unix", "epoch", "ts", "datum", "zeit", "start", "end"}
UNIX_TIME = re.compile(r"1\d{9}(\d{3})?")
# A spreadsheet's count of days, from 1982 on, in a cell that has lost its format.
SERIAL_DAY, SERIAL_1970 = re.compile(r"[3-6]\d{4}([.,]\d+)?|[3-6]\.\d+e\+04"), 25569
Kind = Literal["stamp", "date", "clock", "hour"]


@dataclass(frozen=True)
class Written:
    """Each row's time as a clock on the wall shows it, in seconds since 1970, or since midnight if `daily`."""

    columns: list[int]
    daily: bool
    # The one that was given, unless the heading names another.
    zone: ZoneInfo
    seconds: Reals
    # NaN where the row states none.
    offsets: Reals
    lengths: Reals
    # None unless the file says which end of its intervals it gives.
    marks_ends: bool | None


def read_written(table: Table, zone: ZoneInfo, date_order: DateOrder | None) -> Written:
    starts, ends = _find(table)
    columns = starts or ends
    zone = zone_in(" ".join(table.names[column] for column in columns), zone)
    numbers = _period_numbers(table, columns)
    cells = _joined(table, columns if numbers is None else columns[:1])
    tight = _tight_ranges(cells)
    pairs = [split_range(cell, tight) for cell in cells]
    if starts and ends and numbers is None:
        pairs = [(start, end) for (start, _), end in zip(pairs, _joined(table, ends), strict=True)]
    daily = not split_stamp(pairs[0][0])[0] and bool(pairs[0][0])
    day_first = _day_comes_first(table, columns[0], cells, date_order)
    dates, clocks = cache(lambda text: parse_date(text, day_first)), cache(lambda text: parse_clock(text, zone))

    def parse(text: str, dated: bool) -> Clock:
        if UNIX_TIME.fullmatch(text):
            return Clock(int(text[:10]), 0)
        if SERIAL_DAY.fullmatch(text):
            return Clock(round((float(text.replace(",", ".")) - SERIAL_1970) * DAY_SECONDS), None)
        date, clock = split_stamp(text)
        if bool(date) != dated or not text:
            raise ValueError(text)
        seconds, offset = clocks(clock) if clock else (0, None)
        return Clock(seconds + (dates(date) if date else 0), offset)

    parsed = np.full((len(cells), 3), math.nan)
    for row, (start, end) in enumerate(pairs):
        try:
            seconds, offset = parse(start, not daily)
            end_dated = bool(end and split_stamp(end)[0])
            length = parse(end, end_dated).seconds - seconds if end else math.nan
            if daily and offset is not None:
                raise ValueError(start)
        except ValueError:
            like = "a local time of day such as 13:15" if daily else "a date and time such as 2026-06-17T12:00:00-04:00"
            raise table.error(row, columns[0], f"{cells[row][:60]!r} is not {like}") from None
        parsed[row] = seconds, math.nan if offset is None else offset, length if end_dated else length % DAY_SECONDS
    seconds_, offsets, lengths = parsed.T
    # An interval may be written with its last minute or second, as 00:00 to 00:59.
    lengths = lengths + (lengths % 60 == 59) + 60 * ((lengths % 300 == 240) & (lengths > 240))
    marks_ends = False if pairs[0][1] else None if starts else True
    if numbers is not None:
        (seconds_, lengths[:]), offsets, marks_ends = (
            numbered_periods(seconds_, numbers, zone),
            np.zeros(len(cells)),
            False,
        )
    return Written(
        [*starts, *ends], daily, zone, seconds_, offsets, np.where(lengths > 0, lengths, math.nan), marks_ends
    )


def _words(table: Table, column: int) -> set[str]:
    return set(plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.names[column])).split("_"))


def _kind(table: Table, column: int) -> Kind | None:
    sample = [row[column] for row in table.rows[:200] if column < len(row) and row[column]]
    if (
        sample
        and _words(table, column) & (HOURS | PERIODS)
        and all(re.fullmatch(r"\d\d?|100", cell) for cell in sample)
    ):
        return None if column == len(table.names) - 1 else "hour"
    timed = [cell for cell in sample if LOOKS_TIMED.match(cell)]
    # Digits alone could be a meter's number.
    if 2 * len(timed) <= len(sample) or (timed[0].isdigit() and column and not _words(table, column) & TIMES):
        return None
    parts = [split_stamp(split_range(cell, tight=False)[0]) for cell in timed]
    if not parts[0][0]:
        return "clock"
    # A workbook's dates come with midnight as their time.
    at_midnight = all(clock in ("", "00:00:00") for _, clock in parts)
    return "date" if at_midnight and not UNIX_TIME.fullmatch(timed[0]) else "stamp"


def _find(table: Table) -> tuple[list[int], list[int]]:
    """The one or two columns that give the start of each row's interval, and those that give its end."""
    kinds = {column: kind for column in range(len(table.names)) if (kind := _kind(table, column))}
    if not kinds:
        named = next((c for c in range(len(table.names)) if _words(table, c) & TIMES), None)
        if named is None:
            raise InputError(table.path, f"line {table.header_line}", "no column holds dates or times")
        return [named], []

    def among(columns: list[int]) -> list[int]:
        stamps, dates, clocks, hours = (
            [column for column in columns if kinds[column] == kind] for kind in ("stamp", "date", "clock", "hour")
        )
        # A column that is the same in every row says when the file was made.
        stamps = [c for c in stamps if len(set(table.cells(c)[:2000])) > 1] or (stamps * (not clocks + hours))
        stamps.sort(key=lambda column: not _words(table, column) & STARTS)
        return stamps[:1] or dates[:1] + (clocks + hours)[:1]

    ending = [column for column in kinds if _words(table, column) & ENDS]
    starts, ends = among([column for column in kinds if column not in ending]), among(ending)
    if [kinds[column] for column in starts] == ["date"] and ends and kinds[ends[0]] in ("clock", "hour"):
        return [], starts + ends
    return starts, ends


def _joined(table: Table, columns: list[int]) -> list[str]:
    parts = []
    for column in columns:
        cells, kind = table.cells(column), _kind(table, column)
        if kind == "date" and len(columns) > 1:
            cells = [cell.removesuffix("00:00:00").rstrip("T") for cell in cells]
        parts.append([f"{cell}:00" for cell in cells] if kind == "hour" else cells)
    return [" ".join(" ".join(cells).split()) for cells in zip(*parts, strict=True)]


def _period_numbers(table: Table, columns: list[int]) -> Reals | None:
    """None unless the rows have a date, and an hour or period that is numbered from 1."""
    cells = table.cells(columns[-1])
    if len(columns) != 2 or _kind(table, columns[-1]) != "hour" or not all(map(str.isdecimal, cells)):
        return None
    numbers = np.array(cells, float)
    from_one = numbers.max() >= 24 or _words(table, columns[-1]) & {*ENDS, *PERIODS, "hora", "ora"}
    return numbers if from_one and numbers.min() > 0 and numbers.max() <= 100 else None


def _tight_ranges(cells: list[str]) -> bool:
    """Whether 10:00-11:00 is a range. An offset from UTC would be the same from row to row."""
    seconds = {found[2] for cell in cells[:200] if (found := TIGHT_RANGE.fullmatch(cell))}
    return len(seconds) > 2 or (len(seconds) == len(cells) > 1)


def _day_comes_first(table: Table, column: int, cells: list[str], date_order: DateOrder | None) -> bool:
    if date_order:
        return date_order == "dmy"
    doubtful = None
    for row, cell in enumerate(cells):
        if found := NUMERIC_DATE.match(cell):
            first, second = int(found[1]), int(found[3])
            if first > 12 or second > 12 or found[2] == ".":
                return second <= 12
            doubtful = row if doubtful is None and first != second else doubtful
    if doubtful is not None:
        remedy = "give --date-order dmy or mdy (in a site file, date_order)"
        raise table.error(doubtful, column, f"{cells[doubtful]!r} may have the day or the month first; {remedy}")
    return True
