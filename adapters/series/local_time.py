"""From the clock on the wall to UTC, through both clock changes."""

from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from optimizer.arrays import Reals


def to_utc(wall: Reals, zone: ZoneInfo, marks_ends: bool) -> Reals:
    """Both in seconds since 1970. NaN for a time that the clocks skip. The rows' order settles a repeated hour."""
    steps = np.diff(wall)
    if (steps < 0).sum() > (steps > 0).sum():
        return to_utc(wall[::-1], zone, marks_ends)[::-1]
    # An interval that ends as the clocks change may be stamped with the time before the change, or after it.
    readings = [_localised(wall - early, zone, summer) + early for early in range(1 + marks_ends) for summer in (1, 0)]
    first, second = np.fmin.reduce(readings), np.fmax.reduce(readings)
    doubtful, utc = np.flatnonzero(first < second), np.array(first)
    for night in np.split(doubtful, np.flatnonzero(np.abs(np.diff(wall[doubtful])) > 7200) + 1):
        # Sorted by the wall clock, the two passes alternate. Otherwise the second begins where time goes back.
        steps = np.diff(wall[night])
        alternating = (steps >= 0).all() and (steps == 0).sum() > 1
        for before, row in pairwise(night):
            if wall[row] == wall[before] if alternating else first[row] <= utc[before]:
                utc[row] = second[row]
    return utc


def _localised(wall: Reals, zone: ZoneInfo, summer: int) -> Reals:
    naive = pd.DatetimeIndex(wall.astype("int64").astype("datetime64[s]"))
    # pandas is a hundred times faster with a zone's name, but then knows no change after 2037.
    known = zone.key if wall.max() < 2**31 - 1e6 else zone
    aware = naive.tz_localize(known, ambiguous=np.full(len(wall), bool(summer)), nonexistent="NaT")
    return np.where(aware.isna(), np.nan, aware.tz_convert(None).to_numpy("datetime64[s]").astype("int64"))
