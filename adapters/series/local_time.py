"""From the clock on the wall to UTC, through both clock changes."""

from datetime import tzinfo
from itertools import pairwise, product
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from optimizer.arrays import Indices, Reals

AT_ONCE = 50_000
Numbers = TypeVar("Numbers", Reals, Indices)


def to_utc(wall: Reals, zone: tzinfo, marks_ends: bool) -> Reals:
    """Both in seconds since 1970. NaN for a time that the clocks skip. The rows' order settles a repeated hour."""
    steps = np.diff(wall)
    if (steps < 0).sum() > (steps > 0).sum():
        return to_utc(wall[::-1], zone, marks_ends)[::-1]
    # An interval that ends as the clocks change may be stamped with the time before the change, or after it.
    first, second = np.full((2, len(wall)), np.nan)
    for early, summer in product(range(1 + marks_ends), (1, 0)):
        reading = np.concatenate([_localised(part - early, zone, summer) + early for part in _parts(wall)])
        np.fmin(first, reading, out=first)
        np.fmax(second, reading, out=second)
    doubtful, utc = np.flatnonzero(first < second), np.array(first)
    for night in np.split(doubtful, np.flatnonzero(np.abs(np.diff(wall[doubtful])) > 7200) + 1):
        # Sorted by the wall clock, the two passes alternate. Otherwise the second begins where time goes back.
        steps = np.diff(wall[night])
        alternating = (steps >= 0).all() and (steps == 0).sum() > 1
        taken = set(utc[night[:1]])
        for before, row in pairwise(night):
            if first[row] in taken if alternating else first[row] <= utc[before]:
                utc[row] = second[row]
            taken.add(utc[row])
    return utc


def true_lengths(starts: Reals, wall_lengths: Reals, zone: tzinfo) -> Reals:
    """A day on the wall clock may last 23 or 25 hours. `starts` are in UTC. NaN stays."""
    lengths, known = wall_lengths.copy(), ~np.isnan(starts + wall_lengths)
    for rows in _parts(np.flatnonzero(known)):
        # An end that falls on the change itself may be written on either clock.
        lengths[rows] -= offsets_at(starts[rows] + lengths[rows] - 1, zone) - offsets_at(starts[rows], zone)
    return np.where(lengths > 0, lengths, wall_lengths)


def _parts(numbers: Numbers) -> list[Numbers]:
    """pandas may make an object of each time, so it is given a few at once."""
    return [numbers[start : start + AT_ONCE] for start in range(0, len(numbers), AT_ONCE)]


def offsets_at(utc: Reals, zone: tzinfo) -> Reals:
    local = pd.DatetimeIndex(utc.astype("int64").astype("datetime64[s]"), tz="UTC").tz_convert(_for_pandas(zone, utc))
    offsets: Reals = local.tz_localize(None).to_numpy("datetime64[s]").astype("int64") - utc
    return offsets


def _for_pandas(zone: tzinfo, seconds: Reals) -> str | tzinfo:
    """pandas is a hundred times faster with a zone's name, but then knows no change after 2037."""
    return zone.key if isinstance(zone, ZoneInfo) and seconds.max() < 2**31 - 1e6 else zone


def _localised(wall: Reals, zone: tzinfo, summer: int) -> Reals:
    naive = pd.DatetimeIndex(wall.astype("int64").astype("datetime64[s]"))
    aware = naive.tz_localize(_for_pandas(zone, wall), ambiguous=np.full(len(wall), bool(summer)), nonexistent="NaT")
    return np.where(aware.isna(), np.nan, aware.tz_convert(None).to_numpy("datetime64[s]").astype("int64"))
