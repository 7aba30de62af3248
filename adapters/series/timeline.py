"""A table's rows in time, and the series that its columns make."""

import logging
import math
from dataclasses import replace

import numpy as np

from adapters.files.numbers import read_numbers
from adapters.files.table import Table
from adapters.series.counter import PLAIN_RISES, SUSPECT_RISES, between_readings, counts, glitches
from adapters.series.day_rows import with_a_row_for_each_time
from adapters.series.local_time import to_utc, true_lengths
from adapters.series.mending import Entries, Mender
from adapters.series.outliers import doubt_spikes, without_marks
from adapters.series.series import QUARTER_SECONDS, Series, usual_lengths
from adapters.series.written import read_written
from config.errors import InputError
from config.series import Timing, Unit
from config.settings import LARGEST_NUMBER
from optimizer.arrays import Indices, Mask, Reals

log = logging.getLogger(__name__)


class Timeline:
    """A table whose times have been read. A daily one counts its seconds from local midnight.

    Its `table` has one row for each of its `stamps`, and need not have the rows of the table that it was given.
    """

    def __init__(self, table: Table, timing: Timing, alone_seconds: float = QUARTER_SECONDS) -> None:
        """`alone_seconds` is for how long a table's only row holds."""
        self._written = written = read_written(with_a_row_for_each_time(table), timing)
        self.table, self.columns, self.daily = written.table, written.columns, written.daily
        self._alone_seconds = alone_seconds
        self._marks_ends = timing.stamp == "end" if timing.stamp else bool(written.marks_ends)
        self._marks_ends &= written.marks_ends is not False
        self.stamp_is_known = timing.stamp is not None or written.marks_ends is not None
        wall = written.seconds + 86400 * (self._marks_ends and _ends_its_own_day(written.seconds))
        self.stamps, self._lengths = wall - (0 if self.daily else written.offsets), written.lengths.copy()
        local = np.isnan(self.stamps) | (timing.ignore_offsets and not self.daily)
        if local.any():
            self.stamps[local] = to_utc(wall[local], written.zone, self._marks_ends)
            self._lengths[local] = true_lengths(self.stamps[local], self._lengths[local], written.zone)

    def series(self, column: int, values: Reals) -> Series:
        """`values` has one for each row, NaN where it is missing."""
        return self._series_and_rows(column, values)[0]

    def _series_and_rows(self, column: int, values: Reals) -> tuple[Series, Indices]:
        mender = Mender(self._written, column, self._marks_ends)
        entries = mender.mend(Entries(np.arange(len(values)), self.stamps, self._lengths, values))
        stamps, stated, known = entries.stamps, entries.lengths, ~np.isnan(entries.values)
        if not known.any():
            raise InputError(self.table.path, f"column {self.table.names[column]}", "holds no value")
        lengths = np.where(np.isnan(stated), usual_lengths(stamps, self._marks_ends, self._alone_seconds), stated)
        listed = stamps[0] - self._marks_ends * lengths[0], stamps[-1] + (not self._marks_ends) * lengths[-1]
        lengths, stamps = lengths[known], stamps[known]
        if 2 < len(stamps) < len(known):
            # An hourly value may stand in the first of four rows, with the others left empty.
            sparse = usual_lengths(stamps, self._marks_ends)
            lengths = np.where((sparse <= 3600) & (stamps % sparse == 0), np.maximum(lengths, sparse), lengths)
        starts = stamps - lengths if self._marks_ends else stamps
        ends = np.minimum(starts + lengths, np.r_[starts[1:], math.inf])
        return Series(starts, ends, entries.values[known], listed), entries.rows[known]

    def read(self, name: str, unit: Unit, counter: bool = False) -> Series:
        """In kW, or as a price per kWh. A `counter` is a meter's running total of energy."""
        column = self.table.require(name)
        series, rows = self._series_and_rows(column, self._numbers(column, unit, counter))
        if counter:
            series, rows = self._counted(column, series, rows)
            if not len(series.values):
                raise InputError(self.table.path, f"column {name}", "has no two readings in a row")
        elif unit.kind != "price":
            self._doubt_a_counter(name, unit, series)
        if unit.kind == "energy":
            series = replace(series, values=series.values * 3600 / (series.ends - series.starts))
        doubt_spikes(self.table, column, rows, series.values, "the rise to" if counter else "the value")
        return series

    def _counted(self, column: int, readings: Series, rows: Indices) -> tuple[Series, Indices]:
        spoilt = glitches(readings.values)
        if spoilt.any():
            cause = "a running total cannot have this value between the readings around it"
            self.table.warn(spoilt.sum(), self.table.error(rows[spoilt].min(), column, cause), "left out")
        series, places = between_readings(readings, self._marks_ends, spoilt)
        return series, rows[places]

    def _numbers(self, column: int, unit: Unit, counter: bool) -> Reals:
        numbers = read_numbers(self.table, column)
        # A total passes through any number, so only its order can tell.
        if not counter:
            numbers = without_marks(self.table, column, numbers, is_price=unit.kind == "price")
        values = numbers * unit.factor
        if len(huge := np.flatnonzero(np.abs(values) > LARGEST_NUMBER * 1000)):
            error = self.table.error(huge[0], column, "the number is too large to be a measurement or a price")
            self.table.tolerate(len(huge), error)
            values[huge] = math.nan
        return values

    def _doubt_a_counter(self, name: str, unit: Unit, series: Series) -> None:
        place, cause = f"column {name}", "only rises, as a meter's total does"
        if unit.kind == "energy" and counts(series.values, PLAIN_RISES):
            raise InputError(self.table.path, place, f"{cause}; give --counter")
        if counts(series.values, SUSPECT_RISES):
            log.warning("%s: %s: %s; if it is one, give --counter and a unit of energy", self.table.path, place, cause)


def dated(timeline: Timeline) -> Timeline:
    if timeline.daily:
        raise timeline.table.error(0, timeline.columns[0], "holds times of day, but no column holds their dates")
    return timeline


def _ends_its_own_day(seconds: Reals) -> Mask:
    """Where 00:00 stands for 24:00: beside a late hour of the same date."""
    later = np.array([np.r_[np.nan, seconds[:-1]], np.r_[seconds[1:], np.nan]]) - seconds
    return np.asarray((seconds % 86400 == 0) & ((later >= 82800) & (later < 86400)).any(axis=0))
