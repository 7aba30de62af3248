"""Reads a table's times as they are written."""

import math
from array import array
from dataclasses import dataclass
from datetime import tzinfo
from functools import lru_cache, partial
from itertools import islice, repeat
from zoneinfo import ZoneInfo

import numpy as np

from adapters.files.table import Table
from adapters.series.clock_changes import signs_in_numbered_periods, signs_in_times
from adapters.series.local_time import true_lengths
from adapters.series.outliers import stray_times
from adapters.series.periods import numbered_periods
from adapters.series.spelling import (
    DAY_SECONDS,
    NUMERIC_DATE,
    SERIAL_1970,
    SERIAL_DAY,
    TIGHT_RANGE,
    UNIX_TIME,
    Clock,
    parse_clock,
    parse_date,
    split_range,
    split_stamp,
)
from adapters.series.stated_zone import in_heading
from adapters.series.time_columns import ENDS, PERIODS, SAMPLE_ROWS, TimeColumns, find_time_columns, words
from adapters.series.zone_choice import ZoneChoice
from config.errors import InputError
from config.series import Timing
from optimizer.arrays import Mask, Reals

MAX_YEARS = 40
# Every minute of a day, and the dates at hand.
REMEMBERED = 4096


@dataclass(frozen=True)
class Written:
    """Each row's time as a clock on the wall shows it, in seconds since 1970, or since midnight if `daily`."""

    # Without the few rows whose time cannot be read.
    table: Table
    columns: list[int]
    daily: bool
    # The one that was given, unless the file names another.
    zone: tzinfo
    seconds: Reals
    # NaN where the row states none.
    offsets: Reals
    lengths: Reals
    # None unless the file says which end of its intervals it gives.
    marks_ends: bool | None


class TimeReader:
    """Reads the times of one table, whose spelling it settles first."""

    def __init__(self, table: Table, when: TimeColumns, zone: ZoneInfo, timing: Timing) -> None:
        sample = list(islice(when.texts(table, timing.year), SAMPLE_ROWS))
        self._tight = _tight_ranges(sample)
        ranges = [split_range(text, self._tight) for text in sample]
        self.daily = 2 * sum(bool(start) and not split_stamp(start)[0] for start, _ in ranges) > len(ranges)
        self._date = lru_cache(REMEMBERED)(partial(parse_date, day_first=_day_comes_first(table, when, timing)))
        self._clock = lru_cache(REMEMBERED)(partial(parse_clock, zone=zone))

    def interval(self, text: str, end_text: str) -> tuple[float, float, float]:
        """Its start, its offset and its length. All are NaN if it cannot be read."""
        start_text, range_end = split_range(text, self._tight)
        try:
            start = self._time(start_text, dated=not self.daily)
            length = self._length(start, end_text or range_end)
        except ValueError:
            return math.nan, math.nan, math.nan
        if start.offset_seconds is None:
            return start.seconds, math.nan, length
        return math.nan if self.daily else start.seconds, start.offset_seconds, length

    def _length(self, start: Clock, text: str) -> float:
        if not text:
            return math.nan
        dated = bool(split_stamp(text)[0])
        end = self._time(text, dated)
        length = end.seconds - start.seconds
        if start.offset_seconds is not None and end.offset_seconds is not None:
            length -= end.offset_seconds - start.offset_seconds
        length = length if dated else length % DAY_SECONDS
        # An interval may be written with its last minute or second, as 00:00 to 00:59.
        length += (length % 60 == 59) + 60 * (length % 300 == 240 and length > 240)
        # From 02:45 to 02:00 is no day, but the quarter of an hour at whose end the clocks go back.
        goes_back = length <= 0 or (not dated and DAY_SECONDS - 3600 < length < DAY_SECONDS)
        return math.nan if goes_back else length

    def _time(self, text: str, dated: bool) -> Clock:
        if UNIX_TIME.fullmatch(text):
            return Clock(int(text[:10]), 0)
        if SERIAL_DAY.fullmatch(text):
            return Clock(round((float(text.replace(",", ".")) - SERIAL_1970) * DAY_SECONDS), None)
        date, clock = split_stamp(text)
        if bool(date) != dated or not text:
            raise ValueError(text)
        seconds, offset = self._clock(clock) if clock else (0, None)
        return Clock(seconds + (self._date(date) if date else 0), offset)


def read_written(table: Table, timing: Timing) -> Written:
    starts, ends = find_time_columns(table)
    when, columns = starts if starts.kinds else ends, [*starts.columns, *ends.columns]
    _require_year(table, when, timing)
    heading, numbers = when.heading(table), _period_numbers(table, when)
    dates = when if numbers is None else TimeColumns(dict(list(when.kinds.items())[:-1]))
    has_both = starts.kinds and ends.kinds and numbers is None
    end_texts = ends.texts(table, timing.year) if has_both else repeat("")
    reader, parsed = TimeReader(table, dates, _zone_of_names(heading, timing), timing), array("d")
    for text, end_text in zip(dates.texts(table, timing.year), end_texts, strict=False):
        parsed.extend(reader.interval(text, end_text))
    times = np.asarray(parsed).reshape(-1, 3)
    if numbers is not None:
        times[np.isnan(numbers)] = math.nan
    good = _good_rows(table, when, timing, times[:, 0], reader.daily)
    # A row that states a long range, as a tariff does, may well begin long before the others.
    good &= ~stray_times(table, when.columns[0], np.where(good & ~(times[:, 2] > DAY_SECONDS), times[:, 0], math.nan))
    if not good.all():
        table, times = table.only(good), times[good]
    seconds, offsets, lengths = times.T
    zone: tzinfo = timing.zone
    local = np.isnan(offsets) | timing.ignore_offsets
    if local.any() and not reader.daily:
        signs = (
            partial(signs_in_times, table, columns, seconds, zone)
            if numbers is None
            else partial(signs_in_numbered_periods, seconds, zone)
        )
        zone, in_a_column = ZoneChoice(table, seconds[local], timing, signs).choose(heading)
        if in_a_column is not None:
            offsets = np.where(local, in_a_column, offsets)
            # Such a column gives only the offset at the start of a range.
            lengths = np.where(local, true_lengths(seconds - in_a_column, lengths, zone), lengths)
    if numbers is not None:
        seconds, lengths[:] = numbered_periods(seconds, numbers[good], zone)
        return Written(table, columns, False, zone, seconds, np.zeros(len(seconds)), lengths, False)
    marks_ends = False if not np.isnan(lengths).all() else None if starts.kinds else True
    return Written(table, columns, reader.daily, zone, seconds, offsets, lengths, marks_ends)


def _zone_of_names(heading: str, timing: Timing) -> ZoneInfo:
    """The zone whose short names, such as CEST, the times may have."""
    stated = in_heading(heading, "", timing.zone)
    return stated.zone if stated and isinstance(stated.zone, ZoneInfo) else timing.zone


def _require_year(table: Table, when: TimeColumns, timing: Timing) -> None:
    kinds, place = when.kinds.values(), f"line {table.header_line}"
    if "day" in kinds and "year" not in kinds and timing.year is None:
        raise InputError(table.path, place, "has months and days but no year; give --year, or add a column Year")
    if "day" not in kinds and timing.year is not None:
        raise InputError(table.path, place, "--year is only for a file with one column of months and one of days")


def _good_rows(table: Table, when: TimeColumns, timing: Timing, seconds: Reals, daily: bool) -> Mask:
    good, column = ~np.isnan(seconds), when.columns[0]
    if len(bad := np.flatnonzero(~good)):
        text = next(when.texts(table.only(bad[:1]), timing.year))
        like = "a local time of day such as 13:15" if daily else "a date and time such as 2026-06-17T12:00:00-04:00"
        table.tolerate(len(bad), table.error(bad[0], column, f"{text[:60]!r} is not {like}"))
    longest = MAX_YEARS * 366 * DAY_SECONDS
    if np.ptp(seconds[good]) > longest:
        # As from a logger whose clock has started again.
        strays = np.flatnonzero(np.abs(seconds - np.nanmedian(seconds)) > longest / 2)
        table.tolerate(len(strays), table.error(strays[0], column, f"the file spans more than {MAX_YEARS} years"))
        good[strays] = False
    return good


def _period_numbers(table: Table, when: TimeColumns) -> Reals | None:
    """None unless the rows have a date, and an hour or period that is numbered from 1. NaN for other text."""
    column = when.columns[-1]
    if len(when.columns) < 2 or when.kinds[column] != "hour":
        return None
    numbers = np.fromiter((float(cell) if cell.isdecimal() else math.nan for cell in table.cells(column)), float)
    numbers[numbers > 100] = math.nan
    from_one = np.nanmax(numbers) >= 24 or words(table, column) & {*ENDS, *PERIODS, "hora", "ora"}
    return numbers if from_one and np.nanmin(numbers) > 0 else None


def _tight_ranges(sample: list[str]) -> bool:
    """Whether 10:00-11:00 is a range. An offset from UTC would be the same from row to row."""
    seconds = {found[2] for text in sample if (found := TIGHT_RANGE.fullmatch(text))}
    return len(seconds) > 2 or (len(seconds) == len(sample) > 1)


def _day_comes_first(table: Table, when: TimeColumns, timing: Timing) -> bool:
    """By a vote among the dates that can be read in one way only. With dots, the day comes first unless it cannot."""
    if timing.date_order or "day" in when.kinds.values():
        return timing.date_order != "mdy"
    doubtful, dotted, day_first, month_first = None, False, 0, 0
    for row, text in enumerate(table.cells(when.columns[0])):
        if found := NUMERIC_DATE.match(text):
            first, second = int(found[1]), int(found[3])
            dotted = found[2] == "."
            day_first += second <= 12 < first
            month_first += first <= 12 < second
            if doubtful is None and first != second and max(first, second) <= 12:
                doubtful = row, text
    if day_first == month_first and doubtful is not None and not dotted:
        remedy = "give --date-order dmy or mdy (in a site file, date_order)"
        raise table.error(
            doubtful[0], when.columns[0], f"{doubtful[1]!r} may have the day or the month first; {remedy}"
        )
    return day_first >= month_first
