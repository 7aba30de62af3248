"""A meter's running total of energy."""

import numpy as np

from adapters.series.series import Series
from optimizer.arrays import Reals

# A column that rises so often, and hardly ever falls, may be a meter's count, or else plainly is one.
SUSPECT_RISES, PLAIN_RISES = 12, 30
# That is if it rises unevenly, or stands so far above its rises.
HEIGHT = 5000


def counts(values: Reals, least_rises: int) -> bool:
    rises = np.diff(values)
    up = rises[rises > 0]
    if len(up) < max(least_rises, 10 * (rises < 0).sum()):
        return False
    low, usual, high = np.quantile(up, [0.1, 0.5, 0.9])
    return bool(high > 1.5 * low or np.median(values) > HEIGHT * usual)


def between_readings(readings: Series, marks_ends: bool) -> Series:
    """The energy from each reading to the next."""
    stamps, rises = readings.ends if marks_ends else readings.starts, np.diff(readings.values)
    # Across a gap or a reset, it is not known when the energy flowed.
    good = (rises >= 0) & (readings.starts[1:] <= readings.ends[:-1])
    # Nor is it energy when a total that dropped out comes back.
    highest = np.maximum.accumulate(readings.values)[:-1]
    good &= ~((readings.values[:-1] < highest / 2) & (readings.values[1:] >= highest))
    return Series(stamps[:-1][good], stamps[1:][good], rises[good])
