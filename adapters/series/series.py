"""Values that each hold for an interval."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from optimizer.arrays import Reals

QUARTER_SECONDS = 900
# A spacing this far above its neighbours' is a gap. Less is a logger's jitter, or a longer month.
GAP_FACTOR = 1.4
NEIGHBOURS = 15


@dataclass(frozen=True, eq=False)
class Series:
    """In time order, in seconds since 1970. The intervals do not overlap, and between them nothing is known."""

    starts: Reals
    ends: Reals
    values: Reals
    # Where a file's rows begin and end, with a value or without.
    listed: tuple[float, float] | None = None

    @classmethod
    def stamped(cls, stamps: Reals, values: Reals, marks_ends: bool = False) -> "Series":
        """From distinct stamps in rising order. NaN is a gap."""
        known = ~np.isnan(values)
        stamps, lengths = stamps[known], usual_lengths(stamps, marks_ends)[known]
        starts = stamps - lengths if marks_ends else stamps
        return cls(starts, starts + lengths, values[known])

    def means(self, edges: Reals, least_share: float = 0.5) -> Reals:
        """Between each edge and the next. NaN where less than `least_share` of that time is known."""
        near = slice(np.searchsorted(self.ends, edges[0], "right"), np.searchsorted(self.starts, edges[-1]))
        starts, ends, values = self.starts[near], self.ends[near], self.values[near]
        if not len(starts):
            return np.full(len(edges) - 1, np.nan)
        cuts = np.unique(np.clip(np.concatenate([edges, starts, ends]), edges[0], edges[-1]))
        row, step = np.searchsorted(starts, cuts[:-1], "right") - 1, np.searchsorted(edges, cuts[:-1], "right") - 1
        seconds = np.diff(cuts) * ((row >= 0) & (cuts[:-1] < ends[row]))
        known = np.bincount(step, seconds, len(edges) - 1)
        means = np.bincount(step, values[row] * (seconds / np.maximum(known, 1e-9)[step]), len(edges) - 1)
        return np.where(known >= least_share * np.diff(edges) - 1e-6, means, np.nan)

    def regular(self, step_seconds: int = QUARTER_SECONDS) -> tuple[Reals, Reals]:
        """The start of each step from the first that is known to the last, and its mean."""
        first, last = self.starts[0] // step_seconds, -(-self.ends[-1] // step_seconds)
        edges = step_seconds * np.arange(first, last + 1)
        means = self.means(edges)
        known = np.flatnonzero(~np.isnan(means))
        span = slice(known[0], known[-1] + 1) if len(known) else slice(0)
        return edges[:-1][span], means[span]

    def gaps(self) -> list[tuple[datetime, datetime]]:
        first, last = self.listed or (self.starts[0], self.ends[-1])
        begins, ends = np.r_[first, self.ends], np.r_[self.starts, last]
        return [(moment(begins[i]), moment(ends[i])) for i in np.flatnonzero(ends > begins)]

    def over(self, older: "Series", since: float) -> "Series":
        """With what `older` knows of the time from `since` until this one starts."""
        kept = (older.ends > since) & (older.starts < self.starts[0])
        return Series(
            np.r_[older.starts[kept], self.starts],
            np.r_[np.minimum(older.ends[kept], self.starts[0]), self.ends],
            np.r_[older.values[kept], self.values],
        )


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def usual_lengths(stamps: Reals, marks_ends: bool, alone_seconds: float = QUARTER_SECONDS) -> Reals:
    """How long each row holds: until its neighbour, unless that leaves a gap. A file may change its resolution."""
    if len(stamps) < 2:
        return np.full(len(stamps), alone_seconds)
    spacings = np.diff(stamps)
    usual = pd.Series(spacings).rolling(NEIGHBOURS, min_periods=1, center=True).quantile(0.5, "lower").to_numpy()
    # Stray rows in a long gap are no new resolution.
    usual = np.minimum(usual, max(np.quantile(spacings, 0.5, method="lower"), 3600))
    lengths = np.where(spacings <= GAP_FACTOR * usual, spacings, usual)
    return np.concatenate([usual[:1], lengths] if marks_ends else [lengths, usual[-1:]])
