"""Single values and times that lie far from all the others."""

import math

import numpy as np

from adapters.files.table import Table, few_of
from adapters.series.spelling import DAY_SECONDS
from optimizer.arrays import Indices, Mask, Reals

# An order of magnitude. Real peaks have lesser ones below them, and no such empty range.
FAR = 10
# The ends of 16-bit and 32-bit registers, which devices send for no reading.
REGISTER_LIMITS = (2**15 - 1, -(2**15), 2**16 - 1, 2**31 - 1, -(2**31), 2**32 - 1)
# Loggers' marks too, but a market may well reach them.
NINES = (-999, -999.9, -999.99)
# The days on which clocks start again after losing their power.
RESET_DAYS = np.array(["1970-01-01", "1980-01-01", "2000-01-01"], "datetime64[D]").astype(int)


def without_marks(table: Table, column: int, numbers: Reals, is_price: bool) -> Reals:
    """NaN for a number that may mean no reading, where the others show that it does. In watts, 65535 may be real."""
    is_mark = np.isin(numbers, REGISTER_LIMITS if is_price else REGISTER_LIMITS + NINES)
    others = numbers[~is_mark & ~np.isnan(numbers)]
    if not is_mark.any() or not len(others):
        return numbers
    others = others[~far_above(np.abs(others))]
    unreal = is_mark & (np.abs(numbers) > FAR * np.abs(others).max()) & (few_of(len(numbers)) > 0)
    extreme = is_mark & ~unreal & ((numbers > others.max()) | (numbers < others.min()))
    for rows, verb, outcome in ((unreal, "is", "left out"), (extreme, "may be", "kept")):
        if rows.any():
            cause = f"{numbers[rows][0]:.10g} {verb} a logger's mark for no reading"
            table.warn(rows.sum(), table.error(int(rows.argmax()), column, cause), outcome)
    return np.where(unreal, math.nan, numbers)


def doubt_spikes(table: Table, column: int, rows: Indices, values: Reals, what: str) -> None:
    """They stay, since a rare load may be real. `rows` has the table's row for each value."""
    spikes = far_above(np.abs(values))
    if spikes.any():
        row, times = rows[spikes].min(), np.abs(values[spikes]).min() / np.abs(values[~spikes]).max()
        cause = f"{what} {table.rows[row][column][:40]} is at least {times:.0f} times the largest of the rest"
        table.warn(spikes.sum(), table.error(row, column, cause), "kept")


def far_above(sizes: Reals) -> Mask:
    """The few that are far larger than all the rest. Zeros do not count, or any use of an idle load would be one."""
    used = np.sort(sizes[sizes > 0])
    top = used[len(used) - few_of(len(used)) - 1 :]
    steps = np.flatnonzero(top[1:] > FAR * top[:-1])
    return sizes > (top[steps[0]] if len(steps) else math.inf)


def stray_times(table: Table, column: int, seconds: Reals) -> Mask:
    """The rows to leave out: those far from the others whose date must be wrong. NaN is no time."""
    far = _far_from_the_rest(seconds)
    if not far.any():
        return far
    rest = np.flatnonzero(~far & ~np.isnan(seconds))
    steps, rows = np.diff(seconds[rest]), np.arange(len(seconds))
    is_sorted = min((steps < 0).sum(), (steps > 0).sum()) <= few_of(len(rest))
    out_of_order = is_sorted & (rows > rest[0]) & (rows < rest[-1])
    wrong: Mask = far & (out_of_order | np.isin(np.nan_to_num(seconds) // DAY_SECONDS, RESET_DAYS))
    for found, outcome in ((wrong, "left out"), (far & ~wrong, "kept")):
        if found.any():
            row = int(found.argmax())
            days = np.abs(seconds[rest] - seconds[row]).min() / DAY_SECONDS
            error = table.error(row, column, f"its time is {days:.0f} days from the rest of the file")
            table.warn(found.sum(), error, outcome)
    return wrong


def _far_from_the_rest(seconds: Reals) -> Mask:
    """The few beyond a gap that is longer than a day, and than all the rest of the file."""
    times = np.sort(seconds[~np.isnan(seconds)])
    if not (few := few_of(len(times))):
        return np.zeros(len(seconds), bool)
    gaps = np.flatnonzero(np.diff(times) > max(times[-few - 1] - times[few], DAY_SECONDS))
    first = times[gaps[gaps < few].max(initial=-1) + 1]
    last = times[gaps[gaps >= few].min(initial=len(times) - 1)]
    return np.asarray((seconds < first) | (seconds > last))
