"""A meter's running total of energy."""

import numpy as np

from adapters.series.series import Series
from optimizer.arrays import Indices, Mask, Reals

# A column that rises so often, and hardly ever falls, may be a meter's count, or else plainly is one.
SUSPECT_RISES, PLAIN_RISES = 12, 30
# That is if it rises unevenly, or stands so far above its rises.
HEIGHT = 5000
# So many readings in a row may be spoilt. Longer runs are also made by a total that starts again each day or week.
LONGEST_GLITCH = 3


def counts(values: Reals, least_rises: int) -> bool:
    rises = np.diff(values)
    up = rises[rises > 0]
    if len(up) < max(least_rises, 10 * (rises < 0).sum()):
        return False
    low, usual, high = np.quantile(up, [0.1, 0.5, 0.9])
    return bool(high > 1.5 * low or np.median(values) > HEIGHT * usual)


def glitches(totals: Reals) -> Mask:
    """The readings that leave the count, up or down, after which it goes on from where it was."""
    found = np.zeros(len(totals), bool)
    for length in range(1, min(LONGEST_GLITCH, len(totals) - 2) + 1):
        before, after = totals[: -length - 1], totals[length + 1 :]
        runs = np.lib.stride_tricks.sliding_window_view(totals[1:-1], length)
        outside = (runs > after[:, None]) | (runs < before[:, None])
        # A spoilt reading is no witness against its neighbours.
        trusted = ~found[: -length - 1] & ~found[length + 1 :] & (before > 0)
        for first in np.flatnonzero(trusted & (before <= after) & outside.all(axis=1)) + 1:
            found[first : first + length] = True
    return found


def between_readings(readings: Series, marks_ends: bool, spoilt: Mask) -> tuple[Series, Indices]:
    """The energy from each reading to the next, and the place of that next one."""
    stamps, rises = readings.ends if marks_ends else readings.starts, np.diff(readings.values)
    # Across a gap or a reset, it is not known when the energy flowed.
    good = (rises >= 0) & (readings.starts[1:] <= readings.ends[:-1]) & ~spoilt[:-1] & ~spoilt[1:]
    # Nor is it energy when a total that dropped out comes back.
    highest = np.maximum.accumulate(np.where(spoilt, 0, readings.values))[:-1]
    good &= ~((readings.values[:-1] < highest / 2) & (readings.values[1:] >= highest))
    return Series(stamps[:-1][good], stamps[1:][good], rises[good]), np.flatnonzero(good) + 1
