"""Forecasts a load from its own history: the time of day, the day of the week and the latest error."""

from collections import deque
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from optimizer.arrays import Reals

HISTORY = timedelta(days=42)
HALF_LIFE_DAYS = 10
# The weight of another day beside that of the same day of the week: both working days or both not, or else.
SAME_KIND, OTHER_KIND = 0.15, 0.02
# The profile is the mean of this middle part of the past days, so that a holiday or a spike leaves no mark.
MIDDLE = (0.35, 0.65)
ERROR_KEPT, ERROR_HALF_LIFE = 0.9, timedelta(hours=2)
# The load stays below forecast and band with this chance, judged on so much history.
BAND_QUANTILE, BAND_HISTORY = 0.95, timedelta(days=14)
FIRST_BAND = 0.25
DAY = timedelta(days=1)


class LoadModel:
    def __init__(self, zone: ZoneInfo, step: timedelta) -> None:
        self._zone, self._step = zone, step
        self._days: dict[date, Reals] = {}
        self._profiles: dict[date, Reals] = {}
        # One for each step, NaN where it is unknown.
        self._errors: deque[float] = deque(maxlen=BAND_HISTORY // step)
        self._latest: tuple[datetime, float] | None = None

    @property
    def latest(self) -> datetime | None:
        return self._latest and self._latest[0]

    def record(self, start: datetime, kw: float) -> None:
        """The mean of one step. They come in order, unless the clock has been set back."""
        day, slot = self._place(start)
        missed = (start.astimezone(UTC) - self._latest[0]) // self._step - 1 if self._latest else 0
        self._errors.extend([np.nan] * min(missed, BAND_HISTORY // self._step) + [kw - self._profile(day)[slot]])
        if day not in self._days:
            self._days = {other: kws for other, kws in self._days.items() if abs(day - other) <= HISTORY}
        self._days.setdefault(day, np.full(DAY // self._step, np.nan))[slot] = kw
        self._profiles, self._latest = {day: self._profiles[day]}, (start.astimezone(UTC), kw)

    def forecast(self, starts: Sequence[datetime]) -> Reals:
        """Where no day has shown that time yet, the latest load holds. NaN with no history at all."""
        if self._latest is None:
            return np.full(len(starts), np.nan)
        usual = np.array([self._profile(day)[slot] for day, slot in map(self._place, starts)])
        kw = usual + self._kept(starts) * np.nan_to_num(self._errors[-1])
        return np.maximum(np.where(np.isnan(kw), self._latest[1], kw), 0)

    def band(self, starts: Sequence[datetime]) -> Reals:
        """How far above its forecast the load has lately come, that far ahead."""
        errors, bands = np.array(self._errors), FIRST_BAND * np.nan_to_num(self.forecast(starts))
        if self._latest is None or (~np.isnan(errors)).sum() < 2 * (DAY // self._step):
            return bands
        # Beyond a few half-lives the latest error no longer counts, and the band is the same.
        most = 4 * ERROR_HALF_LIFE // self._step
        leads = np.clip([(start - self._latest[0]) // self._step for start in starts], 1, most)
        for lead in np.unique(leads):
            misses = errors[lead:] - _kept(lead * self._step) * np.nan_to_num(errors[:-lead])
            misses = np.sort(misses[~np.isnan(misses)])
            bands[leads == lead] = max(misses[int(BAND_QUANTILE * len(misses))], 0)
        return bands

    def _kept(self, starts: Sequence[datetime]) -> Reals:
        assert self._latest is not None
        return np.array([_kept(abs(start - self._latest[0])) for start in starts])

    def _place(self, start: datetime) -> tuple[date, int]:
        local = start.astimezone(self._zone)
        return local.date(), timedelta(hours=local.hour, minutes=local.minute) // self._step

    def _profile(self, day: date) -> Reals:
        if day not in self._profiles:
            earlier = [other for other in self._days if other < day]
            self._profiles[day] = (
                _middle_mean(np.array([self._days[d] for d in earlier]), np.array([_weight(day, d) for d in earlier]))
                if earlier
                else np.full(DAY // self._step, np.nan)
            )
        return self._profiles[day]


def _kept(ahead: timedelta) -> float:
    return float(ERROR_KEPT * 0.5 ** (ahead / ERROR_HALF_LIFE))


def _weight(day: date, other: date) -> float:
    alike = SAME_KIND if (day.weekday() > 4) == (other.weekday() > 4) else OTHER_KIND
    age_days = min((day - other).days, 10 * HISTORY.days)
    return float(0.5 ** (age_days / HALF_LIFE_DAYS) * (1 if day.weekday() == other.weekday() else alike))


def _middle_mean(days: Reals, weights: Reals) -> Reals:
    order = np.argsort(days, axis=0)
    values = np.take_along_axis(days, order, axis=0)
    below = np.cumsum(weights[order] * ~np.isnan(values), axis=0)
    with np.errstate(invalid="ignore"):  # a time of day that no day has
        shares = np.diff(np.clip(below / below[-1], *MIDDLE), axis=0, prepend=MIDDLE[0])
    return np.asarray((shares * np.nan_to_num(values)).sum(axis=0) / (MIDDLE[1] - MIDDLE[0]))
