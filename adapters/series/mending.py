"""Rows that do not fit into one series: those in the hour that the clocks skip, totals, and repeated times."""

from dataclasses import dataclass, replace

import numpy as np

from adapters.files.cells import LOOKS_NUMERIC
from adapters.series.local_time import to_utc
from adapters.series.spelling import DAY_SECONDS
from adapters.series.written import Written
from config.errors import InputError
from optimizer.arrays import Indices, Mask, Reals

FIXED_ZONE = "if the file ignores summer time, give a fixed zone such as Etc/GMT-1"
# A total may differ so much from the sum of its rounded parts.
ROUNDING = 0.01


@dataclass(frozen=True)
class Entries:
    """Rows of a table. A stamp is in UTC, and NaN in the skipped hour. A length is NaN unless the row states it."""

    rows: Indices
    stamps: Reals
    lengths: Reals
    values: Reals

    def only(self, kept: Mask) -> "Entries":
        return self if kept.all() else self._taken(kept)

    def in_order(self) -> "Entries":
        """Of those with one time, the ones with values come first, and of those the longest."""
        if (np.diff(self.stamps) > 0).all():
            return self
        return self._taken(np.lexsort((-self.lengths, np.isnan(self.values), self.stamps)))

    def _taken(self, which: Indices | Mask) -> "Entries":
        return Entries(self.rows[which], self.stamps[which], self.lengths[which], self.values[which])


class Mender:
    """For one column of values. It warns of all that it does, and refuses where too much is wrong."""

    def __init__(self, written: Written, column: int, marks_ends: bool) -> None:
        self._written, self._table, self._column, self._marks_ends = written, written.table, column, marks_ends

    def mend(self, entries: Entries) -> Entries:
        """In time order, with one entry for each time."""
        entries = self._out_of_the_skipped_hour(entries)
        entries = entries.in_order()
        entries = entries.only(~self._totals(entries))
        return self._one_for_each_time(entries)

    def _error(self, row: int, cause: str) -> InputError:
        return self._table.error(row, self._written.columns[0], cause)

    def _out_of_the_skipped_hour(self, entries: Entries) -> Entries:
        """A logger may change its clock a row late. Exports with 24 hours a day leave that hour empty, or zero."""
        zone, known = self._written.zone, ~np.isnan(entries.values)
        skipped = np.flatnonzero(np.isnan(entries.stamps) & known)
        if len(skipped):
            cause = f"this time does not exist in {zone}: the clocks skip that hour; {FIXED_ZONE}"
            later = to_utc(self._written.seconds[skipped] + 3600, zone, self._marks_ends)
            free = ~np.isin(later, entries.stamps[known])
            if free.any():
                self._table.tolerate(free.sum(), self._error(skipped[free][0], cause), "moved to the hour after")
            if not free.all():
                self._leave_out_skipped(entries, skipped[~free], cause)
            stamps = entries.stamps.copy()
            stamps[skipped[free]] = later[free]
            entries = replace(entries, stamps=stamps)
        return entries.only(~np.isnan(entries.stamps))

    def _leave_out_skipped(self, entries: Entries, rows: Indices, cause: str) -> None:
        exists = ~np.isnan(entries.stamps)
        stamps, wall = np.unique(entries.stamps[exists]), self._written.seconds
        repeats_an_hour = len(np.unique(wall[exists])) < len(stamps)
        fills_the_hour = len(stamps) < 2 or len(rows) * np.median(np.diff(stamps)) >= 3600
        may_ignore_summer = fills_the_hour and not repeats_an_hour
        if len(valued := rows[entries.values[rows] != 0]):
            if may_ignore_summer:
                raise self._error(valued[0], cause)
            self._table.tolerate(len(valued), self._error(valued[0], cause))
        elif may_ignore_summer:
            self._table.warn(len(rows), self._error(rows[0], cause), "left out")

    def _totals(self, entries: Entries) -> Mask:
        """With the few other rows that span a shorter one."""
        valued = ~np.isnan(entries.values)
        known = entries.only(valued)
        spanning = _spans_the_next(known)
        totals = _sums_its_range(known, spanning) | self._sums_its_day(known)
        if totals.any():
            error = self._error(known.rows[totals][0], "its value is the total of other rows")
            self._table.warn(totals.sum(), error, "left out")
        others = np.flatnonzero(spanning & ~totals)
        if len(others):
            row, within = known.rows[others[0] : others[0] + 2]
            cause = f"its time spans that of line {self._table.lines[within]}{self._where_hint(row, within)}"
            self._table.tolerate(len(others), self._error(row, cause))
        totals[others] = True
        found = np.zeros(len(valued), bool)
        found[valued] = totals
        return found

    def _sums_its_day(self, known: Entries) -> Mask:
        """A total with no range shares its stamp with another row, and is as large as the rest of its day or file."""
        shares = (np.diff(known.stamps, append=np.nan) == 0) | (np.diff(known.stamps, prepend=np.nan) == 0)
        suspects: Mask = shares & np.isnan(known.lengths) & (known.values != 0)
        if not suspects.any():
            return suspects
        _, day = np.unique(self._written.seconds[known.rows] // DAY_SECONDS, return_inverse=True)
        of_its_day = _close(known.values, np.bincount(day, known.values)[day] - known.values)
        of_its_day &= np.bincount(day, known.values != 0)[day] > 3
        of_the_file = _close(known.values, known.values.sum() - known.values) & (np.count_nonzero(known.values) > 3)
        return suspects & (of_its_day | of_the_file)

    def _one_for_each_time(self, entries: Entries) -> Entries:
        is_first = np.diff(entries.stamps, prepend=np.nan) != 0
        repeated = np.flatnonzero(~is_first & ~np.isnan(entries.values))
        differs = entries.values[repeated] != entries.values[repeated - 1]
        if differs.any():
            earlier, row = entries.rows[repeated[differs][0] + np.array([-1, 0])]
            cause = (
                f"the same time as on line {self._table.lines[earlier]}, with another {self._table.names[self._column]}"
            )
            error = self._error(row, cause + self._where_hint(earlier, row))
            self._table.tolerate(differs.sum(), error, "averaged with the other", among=is_first.sum())
        if not differs.all():
            earlier, row = entries.rows[repeated[~differs][0] + np.array([-1, 0])]
            error = self._error(row, f"the same time and value as on line {self._table.lines[earlier]}")
            self._table.warn((~differs).sum(), error, "left out")
        single = entries.only(is_first)
        if not differs.any():
            return single
        time, count = np.cumsum(is_first)[repeated] - 1, len(single.values)
        sums = single.values + np.bincount(time, entries.values[repeated], count)
        return replace(single, values=sums / (1 + np.bincount(time, minlength=count)))

    def _where_hint(self, first: int, second: int) -> str:
        columns = zip(self._table.names, self._table.rows[first], self._table.rows[second], strict=False)
        for other, (name, a, b) in enumerate(columns):
            # A meter may be named by a long number.
            is_a_label = not LOOKS_NUMERIC.fullmatch(a) or (a.isdigit() and len(a) > 6)
            if a and a != b and is_a_label and other not in (self._column, *self._written.columns):
                return f"; choose its rows, as with --where {name + '=' + a!r}"
        return ""


def _spans_the_next(known: Entries) -> Mask:
    ends = known.stamps + known.lengths
    return np.asarray((np.diff(ends, append=np.nan) <= 0) & (np.diff(known.lengths, append=np.nan) < 0))


def _sums_its_range(known: Entries, spanning: Mask) -> Mask:
    sums = np.r_[0, np.cumsum(np.where(spanning, 0, known.values))]
    rows, totals = np.flatnonzero(spanning), np.zeros(len(spanning), bool)
    past = np.searchsorted(known.stamps, known.stamps[rows] + known.lengths[rows])
    totals[rows] = _close(known.values[rows], sums[past] - sums[rows])
    return totals


def _close(total: Reals, parts: Reals) -> Mask:
    return np.isclose(total, parts, rtol=ROUNDING, atol=1e-9)
