"""One provider on its own schedule, with what it last gave."""

import hashlib
import logging
import threading
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Protocol

import numpy as np

from adapters.clock import EPOCH
from adapters.forecasts.providers.errors import ProviderError
from adapters.forecasts.providers.schedule import Schedule
from adapters.series.series import Series
from adapters.storage.store import Store
from config.site.providers import Provider
from config.site.site import Site

log = logging.getLogger(__name__)

KEPT = timedelta(days=8)
FIRST_BACKOFF, LONGEST_BACKOFF = timedelta(minutes=1), timedelta(hours=2)
LONGEST_WAIT = timedelta(days=1)
SCHEDULE_KEYS = {"every_minutes", "requests_a_day", "max_age_hours"}


class Fetcher(Protocol):
    def fetch(self, now: datetime) -> tuple[Series, datetime]:
        """With the time from which its age counts. Raises only ProviderError."""


@dataclass(frozen=True)
class Cache:
    # Of the settings that say what is asked for.
    fingerprint: str
    next_try: datetime = EPOCH
    failures: int = 0
    problem: str = ""
    issued: datetime | None = None
    # Starts, ends and values.
    series: tuple[list[float], list[float], list[float]] = ([], [], [])


@dataclass(frozen=True)
class FeedStatus:
    name: str
    problem: str
    # Of what it last gave.
    issued: datetime | None
    until: datetime | None


class Feed:
    def __init__(self, provider: Provider, site: Site, store: Store) -> None:
        self.provider, self._store = provider, store
        self._schedule = Schedule.of(provider, site)
        asked = f"{provider.model_dump_json(exclude=SCHEDULE_KEYS)}{site.location}{site.pv_kw}"
        asked += "".join(f"{pv.rated_kw, pv.tilt_deg, pv.azimuth_deg}" for pv in site.arrays_in(provider.quantities[0]))
        if turbine := site.renewable_columns.get(provider.quantities[0]):
            asked += f"{turbine.rated_kw, turbine.power_curve, turbine.hub_height_m}"
        fingerprint, self._key = hashlib.sha256(asked.encode()).hexdigest(), f"provider {self.provider.name}"
        stored = store.recall(self._key, Cache)
        self._cache = stored if stored and stored.fingerprint == fingerprint else Cache(fingerprint)
        self._thread: threading.Thread | None = None

    def series(self, now: datetime) -> Series | None:
        """None if it has given nothing, or only what is too old."""
        return self._known if self.fresh(now) else None

    @property
    def _known(self) -> Series:
        starts, ends, values = map(np.array, self._cache.series)
        return Series(starts, ends, values)

    def fresh(self, now: datetime) -> bool:
        issued = self._cache.issued
        return issued is not None and (now - issued).total_seconds() <= self._schedule.max_age_seconds

    @property
    def status(self) -> FeedStatus:
        cache = self._cache
        until = EPOCH + timedelta(seconds=cache.series[1][-1]) if cache.issued else None
        return FeedStatus(self.provider.name, cache.problem, cache.issued, until)

    def start_if_due(self, source: Fetcher, now: datetime) -> None:
        """Never waits."""
        waiting = now < self._cache.next_try <= now + LONGEST_WAIT  # further off, the clock has been set back
        if not waiting and not (self._thread and self._thread.is_alive()):
            self._thread = threading.Thread(target=self._refresh, args=(source, now), name=self._key, daemon=True)
            self._thread.start()

    def wait_until_idle(self) -> None:
        if self._thread:
            self._thread.join()

    def _refresh(self, source: Fetcher, now: datetime) -> None:
        provider, before = self.provider, self._cache
        least = timedelta(seconds=self._schedule.least_pause_seconds)
        # Stored before the request, so that a daemon that keeps restarting keeps the quota too.
        self._keep(replace(before, next_try=now + least))
        try:
            series, issued = source.fetch(now)
            cache = Cache(
                before.fingerprint,
                now + timedelta(seconds=self._schedule.pause_seconds),
                0,
                "",
                issued,
                self._merged(series, now),
            )
        except ProviderError as error:
            backoff = min(FIRST_BACKOFF * 2 ** min(before.failures, 10), LONGEST_BACKOFF) * (provider.kind != "file")
            next_try = min(max(now + max(backoff, least), error.retry_at or now), now + LONGEST_WAIT)
            cache = replace(before, next_try=next_try, failures=before.failures + 1, problem=str(error))
        if cache.problem != before.problem:
            log.warning("provider %s: %s", provider.name, cache.problem or "in order again")
        self._keep(cache)

    def _merged(self, series: Series, now: datetime) -> tuple[list[float], list[float], list[float]]:
        """The past days stay, since prices are extended from them."""
        since, until = (now - KEPT).timestamp(), (now + KEPT).timestamp()
        series = series.over(self._known, since)
        near = (series.ends > since) & (series.starts < until)
        if not near.any():
            raise ProviderError(f"it has no value within {KEPT.days} days of now")
        return series.starts[near].tolist(), series.ends[near].tolist(), series.values[near].tolist()

    def _keep(self, cache: Cache) -> None:
        # A file is looked at every minute and has no quota, so only new values are worth a write to flash.
        worth_storing = self.provider.kind != "file" or cache.series[2] != self._cache.series[2]
        self._cache = cache
        if worth_storing:
            self._store.remember(self._key, cache)
