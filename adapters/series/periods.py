"""Markets' files that give a date, and the number of the hour or period within it."""

from datetime import tzinfo

import numpy as np

from adapters.series.local_time import to_utc
from optimizer.arrays import Reals

# In a day of 24 hours. The longest day has a twenty-fourth more.
PERIODS_A_DAY = (24, 48, 96)


def numbered_periods(midnights: Reals, numbers: Reals, zone: tzinfo) -> tuple[Reals, float]:
    """Each row's start in UTC, and the length of a period. `midnights` are on the wall clock, and `numbers` from 1.

    Most markets count on through a clock change, so that a day has 23 or 25 hours. Some number by the wall clock.
    """
    count = next((count for count in PERIODS_A_DAY if numbers.max() <= count * 25 / 24), PERIODS_A_DAY[-1])
    length, (_, day) = 86400 / count, np.unique(midnights, return_inverse=True)
    highest = np.zeros(day.max() + 1)
    np.maximum.at(highest, day, numbers)
    counted = to_utc(midnights, zone, marks_ends=False) + (numbers - 1) * length
    on_the_wall = to_utc(midnights + numbers * length, zone, marks_ends=True) - length
    return np.where(highest[day] == count, on_the_wall, counted), length
