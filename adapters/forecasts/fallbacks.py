"""What stands in where no source knows a value."""

from collections.abc import Callable, Sequence

import numpy as np

from adapters.series.spelling import DAY_SECONDS
from optimizer.arrays import Reals

# From the edges of steps, in seconds since 1970, to the mean in each. NaN where it is not known.
Values = Callable[[Reals], Reals]
DAYS_BACK = 8


def extended(prices: Sequence[tuple[Values, float]], edges: Reals) -> Reals:
    """The price at the same time on the latest day that has one, or else the mean of the last day that is known.

    Each source comes with the time at which it ends.
    """
    found, step = np.full(len(edges) - 1, np.nan), edges[1] - edges[0]
    for values, end in prices:
        first = max(int((edges[0] - end) // DAY_SECONDS), 1)
        for days in range(first, first + DAYS_BACK + int((edges[-1] - edges[0]) // DAY_SECONDS)):
            if np.isnan(found).any():
                found = np.where(np.isnan(found), values(edges - days * DAY_SECONDS), found)
    for values, end in prices:
        last_day = values(np.arange(min(end, edges[-1]) - DAY_SECONDS, min(end, edges[-1]) + 1, step))
        if np.isnan(found).any() and not np.isnan(last_day).all():
            found = np.where(np.isnan(found), np.nanmean(last_day), found)
    return found
