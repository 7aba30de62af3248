"""What a file's rows show of the nights when the clocks change."""

import re
from collections.abc import Iterator
from datetime import tzinfo
from enum import Enum, auto

import numpy as np

from adapters.files.table import Table
from adapters.series.local_time import offsets_at
from adapters.series.series import QUARTER_SECONDS
from adapters.series.spelling import DAY_SECONDS
from optimizer.arrays import Mask, Reals


class Sign(Enum):
    # An hour is skipped or repeated, which no fixed clock does.
    CHANGES = auto()
    # The hour that the clocks skip has values, which no local clock gives it.
    FILLS_THE_SKIPPED_HOUR = auto()
    # A fixed clock does this, and so does an export that gives every day 24 hours.
    REPEATS_NO_HOUR = auto()


def signs_in_times(table: Table, time_columns: list[int], wall: Reals, zone: tzinfo) -> Iterator[Sign]:
    """One for each change that has rows all around it."""
    for before, after in _changes(wall, zone):
        first, last, hour = min(before, after), max(before, after), abs(after - before)
        just_before, just_after = (wall >= first - hour) & (wall < first), (wall > last) & (wall <= last + hour)
        earlier = (wall >= first - 2 * hour) & (wall <= first - hour)
        rows_an_hour = (earlier & (wall < first - hour)).sum()
        if not (rows_an_hour and just_before.any() and just_after.any()):
            continue
        # With both edges counted, it does not matter which end of its interval a time is.
        within = (wall >= first) & (wall <= last)
        more_hours = round((within.sum() - earlier.sum()) / rows_an_hour)
        if more_hours == np.sign(before - after):
            yield Sign.CHANGES
        elif more_hours == 0 and after < before:
            yield Sign.REPEATS_NO_HOUR
        elif more_hours == 0:
            # Exports with 24 hours a day leave the skipped hour empty, or zero.
            inside = (wall > first) & (wall < last)
            skipped = inside if inside.any() else wall == first
            usual, found = (_valued_columns(table, rows) - set(time_columns) for rows in (just_before, skipped))
            if usual - found:
                yield Sign.CHANGES
            elif found:
                yield Sign.FILLS_THE_SKIPPED_HOUR


def signs_in_numbered_periods(midnights: Reals, zone: tzinfo) -> Iterator[Sign]:
    """Such rows show a change by how many of them its day has."""
    for before, after in _changes(np.r_[midnights, midnights.max() + DAY_SECONDS], zone):
        day = min(before, after) // DAY_SECONDS * DAY_SECONDS
        rows, usual = (midnights == day).sum(), (midnights == day - DAY_SECONDS).sum()
        if usual and rows * DAY_SECONDS == usual * (DAY_SECONDS + before - after):
            yield Sign.CHANGES
        elif usual and rows == usual and after < before:
            yield Sign.REPEATS_NO_HOUR


def _changes(wall: Reals, zone: tzinfo) -> Iterator[tuple[float, float]]:
    """What the clock shows just before each change, and just after it."""
    days = np.arange(wall.min() // DAY_SECONDS - 1, wall.max() // DAY_SECONDS + 3) * DAY_SECONDS
    for day in days[:-1][np.diff(offsets_at(days, zone)) != 0]:
        quarters = day + np.arange(0, DAY_SECONDS + 1, QUARTER_SECONDS)
        offsets = offsets_at(quarters, zone)
        change = (offsets != offsets[0]).argmax()
        yield quarters[change] + offsets[0], quarters[change] + offsets[change]


def _valued_columns(table: Table, rows: Mask) -> set[int]:
    return {column for row in table.rows.only(rows) for column, cell in enumerate(row) if re.search("[1-9]", cell)}
