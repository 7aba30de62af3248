"""A table's rows in time, and the series that its columns make."""

import math
from dataclasses import replace

import numpy as np

from adapters.files.numbers import read_numbers
from adapters.files.table import Table
from adapters.series.local_time import to_utc
from adapters.series.series import QUARTER_SECONDS, Series, usual_lengths
from adapters.series.time_columns import read_written
from config.errors import InputError
from config.series import Timing, Unit
from config.settings import LARGEST_NUMBER
from optimizer.arrays import Indices, Mask, Reals

MAX_YEARS = 40
# A column of energy that rises this often and hardly ever falls is a meter's count, if it rises unevenly or stands so
# far above its rises.
COUNTER_RISES, COUNTER_HEIGHT = 30, 5000


class Timeline:
    """A table whose times have been read. A daily one counts its seconds from local midnight."""

    def __init__(self, table: Table, timing: Timing, alone_seconds: float = QUARTER_SECONDS) -> None:
        """`alone_seconds` is for how long a table's only row holds."""
        written = read_written(table, timing.zone, timing.date_order)
        self.table, self.columns, self.daily = table, written.columns, written.daily
        self._zone, self._lengths, self._alone_seconds = timing.zone, written.lengths, alone_seconds
        self._marks_ends = timing.stamp == "end" if timing.stamp else bool(written.marks_ends)
        self._marks_ends &= written.marks_ends is not False
        self.stamp_is_known = timing.stamp is not None or written.marks_ends is not None
        wall = written.seconds + 86400 * (self._marks_ends and _ends_its_own_day(written.seconds))
        self.stamps = wall - (0 if self.daily else written.offsets)
        local = np.isnan(self.stamps) | (timing.ignore_offsets and not self.daily)
        if local.any():
            self.stamps[local] = to_utc(wall[local], written.zone, self._marks_ends)
        if np.ptp(written.seconds) > MAX_YEARS * 366 * 86400:
            raise table.error(int(written.seconds.argmax()), self.columns[0], f"spans more than {MAX_YEARS} years")

    def series(self, column: int, values: Reals) -> Series:
        """`values` has one for each row, NaN where it is missing."""
        rows = self._in_order(column, values)
        known = rows[~np.isnan(values[rows])]
        if not len(known):
            raise InputError(self.table.path, f"column {self.table.names[column]}", "holds no value")
        stamps, stated = self.stamps[rows], self._lengths[rows]
        lengths = usual_lengths(stamps, self._marks_ends, self._alone_seconds)
        if not np.isnan(stated).all():
            lengths = np.where(np.isnan(stated), lengths, np.minimum(stated, np.r_[np.diff(stamps), math.inf]))
        listed = stamps[0] - self._marks_ends * lengths[0], stamps[-1] + (not self._marks_ends) * lengths[-1]
        lengths, stamps = lengths[~np.isnan(values[rows])], self.stamps[known]
        if 2 < len(known) < len(rows):
            # An hourly value may stand in the first of four rows, with the others left empty.
            sparse = usual_lengths(stamps, self._marks_ends)
            lengths = np.where((sparse <= 3600) & (stamps % sparse == 0), np.maximum(lengths, sparse), lengths)
        starts = stamps - lengths if self._marks_ends else stamps
        return Series(starts, starts + lengths, values[known], listed)

    def read(self, name: str, unit: Unit, counter: bool = False) -> Series:
        """In kW, or as a price per kWh. A `counter` is a meter's running total of energy."""
        column = self.table.require(name)
        values = np.array(read_numbers(self.table, column)) * unit.factor
        if len(huge := np.flatnonzero(np.abs(values) > LARGEST_NUMBER * 1000)):
            raise self.table.error(int(huge[0]), column, "the number is too large to be a measurement or a price")
        series = self.series(column, values)
        if unit.kind != "energy":
            return series
        stamps, rises = series.ends if self._marks_ends else series.starts, np.diff(series.values)
        if counter:
            # Across a gap or a reset, it is not known when the energy flowed.
            good = (rises >= 0) & (series.starts[1:] <= series.ends[:-1])
            # Nor is it energy when a total that dropped out comes back.
            highest = np.maximum.accumulate(series.values)[:-1]
            good &= ~((series.values[:-1] < highest / 2) & (series.values[1:] >= highest))
            if not good.any():
                raise InputError(self.table.path, f"column {name}", "has no two readings in a row")
            series = Series(stamps[:-1][good], stamps[1:][good], rises[good])
        elif _counts(series.values, rises):
            raise InputError(self.table.path, f"column {name}", "only rises, as a meter's total does; give --counter")
        return replace(series, values=series.values * 3600 / (series.ends - series.starts))

    def _in_order(self, column: int, values: Reals) -> Indices:
        """The rows by time, without those that say nothing new."""
        table, stamps = self.table, self.stamps
        # Exports with 24 hours in every day leave the skipped one empty, or zero.
        if len(skipped := np.flatnonzero(np.isnan(stamps) & (np.nan_to_num(values) != 0))):
            cause = f"this time does not exist in {self._zone}: the clocks skip that hour"
            remedy = "if the file ignores summer time, give a fixed zone such as Etc/GMT-1"
            raise table.error(int(skipped[0]), self.columns[0], f"{cause}; {remedy}")
        rows = np.lexsort((np.isnan(values), stamps))[: (~np.isnan(stamps)).sum()]
        repeated = np.flatnonzero(np.diff(stamps[rows]) == 0) + 1
        for at in repeated[np.abs(values[rows[repeated]] - values[rows[repeated - 1]]) > 0][:1]:
            cause = f"the same time as on line {table.lines[rows[at - 1]]}, with another {table.names[column]}"
            raise table.error(int(rows[at]), self.columns[0], cause + _where_hint(self, column, rows[at - 1 : at + 1]))
        return np.delete(rows, repeated)


def dated(timeline: Timeline) -> Timeline:
    if timeline.daily:
        raise timeline.table.error(0, timeline.columns[0], "holds times of day, but no column holds their dates")
    return timeline


def _ends_its_own_day(seconds: Reals) -> Mask:
    """Where 00:00 stands for 24:00: beside a late hour of the same date."""
    later = np.array([np.r_[np.nan, seconds[:-1]], np.r_[seconds[1:], np.nan]]) - seconds
    return np.asarray((seconds % 86400 == 0) & ((later >= 82800) & (later < 86400)).any(axis=0))


def _counts(values: Reals, rises: Reals) -> bool:
    up = rises[rises > 0]
    if len(up) < max(COUNTER_RISES, 10 * (rises < 0).sum()):
        return False
    low, usual, high = np.quantile(up, [0.1, 0.5, 0.9])
    return bool(high > 1.5 * low or np.median(values) > COUNTER_HEIGHT * usual)


def _where_hint(timeline: Timeline, column: int, rows: Indices) -> str:
    first, second = (timeline.table.rows[row] for row in rows)
    for other, (a, b) in enumerate(zip(first, second, strict=False)):
        if a != b and other not in (column, *timeline.columns) and any(map(str.isalpha, a)):
            return f"; choose its rows, as with --where {timeline.table.names[other] + '=' + a!r}"
    return ""
