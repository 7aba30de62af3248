"""Forecasts a load from its own history: the time of day, the day of the week and the latest error."""

from collections import deque
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from optimizer.arrays import Reals
from optimizer.step import SPREAD_CHANCES

HISTORY = timedelta(days=42)
HALF_LIFE_DAYS = 10
# The weight of another day beside that of the same day of the week: both working days or both not, or else.
SAME_KIND, OTHER_KIND = 0.15, 0.02
# The past days' loads at each time of day are cut into these parts, from the lowest up. The profile is the mean of
# the middle one, so that a holiday or a spike leaves no mark.
PARTS = np.cumsum([0, *SPREAD_CHANCES])
MIDDLE = len(SPREAD_CHANCES) // 2
ERROR_KEPT, ERROR_HALF_LIFE = 0.9, timedelta(hours=2)
# The load stays below forecast and band with this chance, judged on so much history.
BAND_QUANTILE, BAND_HISTORY = 0.95, timedelta(days=14)
FIRST_BAND = 0.25
# A step is planned again as it nears. What shows earlier than this, such as a holiday, will be no surprise by then.
LONGEST_LEAD = timedelta(hours=1)
# Fewer steps than this say too little about so rare an error.
LEAST_ALIKE = 40
DAY = timedelta(days=1)


class LoadModel:
    def __init__(self, zone: ZoneInfo, step: timedelta) -> None:
        self._zone, self._step = zone, step
        self._days: dict[date, Reals] = {}
        self._profiles: dict[date, Reals] = {}
        # For each step the profile, and the load less that. NaN where it is unknown.
        self._usuals: deque[float] = deque(maxlen=BAND_HISTORY // step)
        self._errors: deque[float] = deque(maxlen=BAND_HISTORY // step)
        self._latest: tuple[datetime, float] | None = None

    @property
    def latest(self) -> datetime | None:
        return self._latest and self._latest[0]

    def record(self, start: datetime, kw: float) -> None:
        """The mean of one step. They come in order, unless the clock has been set back."""
        day, slot = _place(start, self._zone, self._step)
        missed = (start.astimezone(UTC) - self._latest[0]) // self._step - 1 if self._latest else 0
        gap, usual = [np.nan] * min(missed, BAND_HISTORY // self._step), self._profile(day)[slot, MIDDLE]
        self._usuals.extend([*gap, usual])
        self._errors.extend([*gap, kw - usual])
        if day not in self._days:
            self._days = {other: kws for other, kws in self._days.items() if abs(day - other) <= HISTORY}
        self._days.setdefault(day, np.full(DAY // self._step, np.nan))[slot] = kw
        self._profiles, self._latest = {day: self._profiles[day]}, (start.astimezone(UTC), kw)

    def forecast(self, starts: Sequence[datetime]) -> Reals:
        """Where no day has shown that time yet, the latest load holds. NaN with no history at all."""
        if self._latest is None:
            return np.full(len(starts), np.nan)
        kw = self._usual(starts) + _kept(np.abs(self._leads(starts)), self._step) * np.nan_to_num(self._errors[-1])
        return np.maximum(np.where(np.isnan(kw), self._latest[1], kw), 0)

    def band(self, starts: Sequence[datetime]) -> Reals:
        """How far above its forecast the load has lately come, that far ahead. Busy and quiet times have their own."""
        errors, usuals = np.array(self._errors), np.array(self._usuals)
        if (~np.isnan(errors)).sum() < 2 * (DAY // self._step):
            return FIRST_BAND * np.nan_to_num(self.forecast(starts))
        busy, was_busy = (kw > np.nanmean(usuals) for kw in (self._usual(starts), usuals))
        # A band grows slowly with the lead, so leads are rounded up to powers of two.
        most = max(LONGEST_LEAD // self._step, 1)
        leads = 2 ** np.ceil(np.log2(np.clip(self._leads(starts), 1, most))).astype(int)
        bands, latest = np.zeros(len(starts)), np.nan_to_num(errors)
        for lead, is_busy in set(zip(leads.tolist(), busy.tolist(), strict=True)):
            misses = errors[lead:] - _kept(lead, self._step) * latest[:-lead]
            known = ~np.isnan(misses)
            alike = known & (was_busy[lead:] == is_busy)
            misses = np.sort(misses[alike if alike.sum() >= LEAST_ALIKE else known])
            bands[(leads == lead) & (busy == is_busy)] = max(misses[int(BAND_QUANTILE * len(misses))], 0)
        return bands

    def spread(self, starts: Sequence[datetime]) -> Reals:
        """For each step, the mean of each part less the profile. The latest error explains some of the next steps'."""
        parts_kw, kept = self._parts(starts), _kept(np.abs(self._leads(starts)), self._step)
        return np.nan_to_num(parts_kw - parts_kw[:, [MIDDLE]]) * np.sqrt(1 - kept**2)[:, None]

    def _usual(self, starts: Sequence[datetime]) -> Reals:
        return self._parts(starts)[:, MIDDLE]

    def _parts(self, starts: Sequence[datetime]) -> Reals:
        places = (_place(start, self._zone, self._step) for start in starts)
        return np.array([self._profile(day)[slot] for day, slot in places])

    def _leads(self, starts: Sequence[datetime]) -> Reals:
        """In steps."""
        assert self._latest is not None
        return np.array([(start - self._latest[0]) / self._step for start in starts])

    def _profile(self, day: date) -> Reals:
        if day not in self._profiles:
            earlier = [other for other in self._days if other < day]
            self._profiles[day] = (
                _part_means(np.array([self._days[d] for d in earlier]), np.array([_weight(day, d) for d in earlier]))
                if earlier
                else np.full((DAY // self._step, len(SPREAD_CHANCES)), np.nan)
            )
        return self._profiles[day]


@lru_cache(4096)
def _place(start: datetime, zone: ZoneInfo, step: timedelta) -> tuple[date, int]:
    """The local day, and the step within it."""
    local = start.astimezone(zone)
    return local.date(), (3600 * local.hour + 60 * local.minute) // int(step.total_seconds())


def _kept(leads: Reals | int, step: timedelta) -> Reals:
    return np.asarray(ERROR_KEPT * 0.5 ** (leads * (step / ERROR_HALF_LIFE)))


def _weight(day: date, other: date) -> float:
    alike = SAME_KIND if (day.weekday() > 4) == (other.weekday() > 4) else OTHER_KIND
    age_days = min((day - other).days, 10 * HISTORY.days)
    return float(0.5 ** (age_days / HALF_LIFE_DAYS) * (1 if day.weekday() == other.weekday() else alike))


def _part_means(days: Reals, weights: Reals) -> Reals:
    """By time of day and part."""
    order = np.argsort(days, axis=0)
    values = np.take_along_axis(days, order, axis=0)
    below = np.cumsum(weights[order] * ~np.isnan(values), axis=0)
    with np.errstate(invalid="ignore"):  # a time of day that no day has
        reached = (below / below[-1])[..., None]
    shares = np.diff(np.clip(reached - PARTS[:-1], 0, SPREAD_CHANCES), axis=0, prepend=0)
    return np.asarray((shares * np.nan_to_num(values)[..., None]).sum(axis=0) / SPREAD_CHANCES)
