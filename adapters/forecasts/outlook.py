"""The coming steps from every source that a site has. For each value the first that knows it wins: the providers in
their order, the forecast file, and then a fallback, so that there is always an answer.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import numpy as np
from numpy.typing import NDArray

from adapters.files.site_file import SiteFiles
from adapters.forecasts.fallbacks import Values, extended
from adapters.forecasts.forecast_file import Forecast
from adapters.forecasts.providers.feed import Feed, FeedStatus
from adapters.forecasts.providers.sources import Watched
from adapters.forecasts.steps import Lookup, Span, clear_sky_at
from adapters.forecasts.sun import SunForecast
from adapters.series.series import Series, moment
from config.errors import InputError
from config.site.providers import PRICES
from optimizer.arrays import Mask, Reals
from optimizer.forecasting.load import LoadModel
from optimizer.step import SPREAD_CHANCES, Step

log = logging.getLogger(__name__)

FILE = "forecast file"
# Of wind and hydro. It stands at 0 here, and the daemon puts in what it measures.
LATEST_READING = "latest reading"
# The fallbacks that are no fault where a site names no source.
USUAL = ("history", "chain", LATEST_READING)


@dataclass(frozen=True)
class Origin:
    # Each source's share of the horizon, in the order in which they are asked.
    shares: Mapping[str, float]
    # What the first step falls back on, if it does.
    fallback: str | None


@dataclass(frozen=True)
class HorizonForecast:
    steps: tuple[Step, ...]
    # What the weather forecast expects in each step. NaN where there is none.
    clear_sky_indices: list[float]
    origins: Mapping[str, Origin]


class Outlook:
    def __init__(self, files: SiteFiles, feeds: Sequence[Feed], loads: Mapping[str, LoadModel]) -> None:
        """Raises InputError if the forecast file is bad now. Later, the last good one stays in use."""
        self._site, self._network, self.feeds, self._loads = files.site, files.network, feeds, loads
        site, settings = files.site, files.site.forecast
        self._watched = Watched(files.beside(settings.file or ""), lambda p: Forecast(p, site, settings.date_order))
        self._file = self._watched.read() if settings.file else None
        self._file_problem = ""
        if self._file:
            self._file[0].require_clear_sky()
        elif site.pvs and site.location is None:
            raise files.error(("location",), "a site with PV needs this table, or pv_clear_sky in a forecast file")

    def wait_for_feeds(self) -> None:
        """For a clock that stands still meanwhile."""
        for feed in self.feeds:
            feed.wait_until_idle()

    def usable(self, now: datetime) -> frozenset[str]:
        return frozenset(feed.provider.name for feed in self.feeds if feed.fresh(now))

    @property
    def statuses(self) -> list[FeedStatus]:
        statuses = [feed.status for feed in self.feeds]
        if self._file:
            file, changed = self._file
            until = None if file.daily else moment(min(series.ends[-1] for series in file.series.values()))
            statuses.append(FeedStatus(FILE, self._file_problem, changed, until))
        return statuses

    def forecast(
        self, start: datetime, lengths_minutes: Sequence[int], now: datetime, further_minutes: Sequence[int] = ()
    ) -> HorizonForecast:
        """It has the further steps for as long as nothing in them is only assumed. Its origins leave them out."""
        span, origins = Span(self._site, start, [*lengths_minutes, *further_minutes]), {}
        within = span.edges[:-1] < start.timestamp() + 60 * sum(lengths_minutes)
        band_kw, spread_kw = np.zeros(len(within)), np.zeros((len(within), len(SPREAD_CHANCES)))
        is_assumed = np.full(len(within), False)

        def lookup(name: str, edges: Reals, needed: Mask) -> Reals:
            values, sources = self._first_known(name, edges, now)
            if (is_learned := sources == "history").any():
                band_kw[:] += is_learned * self._loads[name].band(span.starts)
                spread_kw[:] += is_learned[:, None] * self._loads[name].spread(span.starts)
            if name != "grid_available":
                is_assumed[:] |= needed & (sources == "assumed")
            if name not in ("pv_clear_sky", "grid_available") and (needed & within).any():
                origins[name] = self._origin(name, sources[needed & within].tolist(), bool(needed[0]))
            return np.maximum(values, 0) if name not in PRICES else values

        steps = span.steps(lookup)
        spreads_kw = zip(*map(span.means, spread_kw.T), strict=True)
        steps = tuple(
            replace(step, load_band_kw=kw, load_spread_kw=spread if any(spread) else ())
            for step, kw, spread in zip(steps, span.means(band_kw), spreads_kw, strict=True)
        )
        unknown = (t for t, share in enumerate(span.means(1.0 * is_assumed)) if share)
        count = max(next(unknown, len(steps)), len(lengths_minutes))
        if not self._site.pvs:
            return HorizonForecast(steps[:count], [], origins)
        sun = self._sun(span, lookup, now)
        steps = tuple(replace(step, pv_split=split) for step, split in zip(steps, sun.splits(), strict=True))
        return HorizonForecast(steps[:count], sun.indices()[:count], origins)

    def _sun(self, span: Span, lookup: Lookup, now: datetime) -> SunForecast:
        always, clear_sky = np.full(len(span.starts), True), self._first_known("pv_clear_sky", span.edges, now)[0]
        fed = {feed.provider.quantities[0] for feed in self.feeds} - {"pv_kw"}
        arrays_kw = {
            pv.name: lookup(name, span.edges, always) for name in sorted(fed) for pv in self._site.arrays_in(name)
        }
        return SunForecast(self._site, span, clear_sky, lookup("pv_kw", span.edges, always), arrays_kw)

    def _first_known(self, name: str, edges: Reals, now: datetime) -> tuple[Reals, NDArray[np.object_]]:
        values, sources = np.full(len(edges) - 1, np.nan), np.full(len(edges) - 1, "chain", object)
        for source, known in self._sources(name, now).items():
            if (unknown := np.isnan(values)).any():
                values = np.where(unknown, known(edges), values)
                sources[unknown & ~np.isnan(values)] = source
        return values, sources

    def _sources(self, name: str, now: datetime) -> dict[str, Values]:
        site = self._site
        known: dict[str, tuple[Values, float]] = {}
        for source, feeds in self._fed_by(name).items():
            parts = [series for feed in feeds if (series := feed.series(now))]
            if len(parts) == len(feeds):
                known[source] = partial(_total, parts), min(part.ends[-1] for part in parts)
        if self._file and (series := self._file[0].series.get(name)):
            known[FILE] = partial(self._file[0].values, name), series.ends[-1]
        sources = {source: values for source, (values, _) in known.items()}
        assumed = {"load_kw": self._network.nominal_load_kw, "grid_available": 1.0}.get(name, 0.0)
        if name in PRICES:
            sources["extended"], assumed = partial(extended, list(known.values())), site.forecast.assumed_price
        elif name in self._loads:
            sources["history"] = lambda edges: self._loads[name].forecast([moment(edge) for edge in edges[:-1]])
        elif name in site.renewable_columns:
            sources[LATEST_READING] = lambda edges: np.zeros(len(edges) - 1)
        elif site.arrays_in(name):
            assumed = np.nan
        elif name == "pv_clear_sky" and (site.location or not site.pvs):
            sources["location"] = partial(clear_sky_at, site)
        return sources | {"assumed": lambda edges: np.full(len(edges) - 1, assumed)}

    def _fed_by(self, name: str) -> dict[str, list[Feed]]:
        """In their order. Solcast's roofs are parts of one total, and so count as one source, which needs them all."""
        feeds = [feed for feed in self.feeds if name in feed.provider.quantities]
        roofs: dict[str, Feed] = {}
        for feed in feeds:
            if feed.provider.resource_id:
                roofs.setdefault(feed.provider.resource_id, feed)
        groups = (
            [feed if roof == feed.provider.resource_id else other for roof, other in roofs.items()]
            if feed.provider.resource_id
            else [feed]
            for feed in feeds
        )
        return {" + ".join(feed.provider.name for feed in group): group for group in groups}

    def _origin(self, name: str, sources: list[str], needed_now: bool) -> Origin:
        named = list(self._fed_by(name))
        named += [FILE] * bool(self._file and name in self._file[0].series)
        shares = {source: sources.count(source) / len(sources) for source in dict.fromkeys(sources)}
        as_meant = sources[0] == named[0] if named else sources[0] in USUAL
        # A forecast of the sun may begin at sunrise.
        as_meant |= bool(self._site.arrays_in(name) and named) and named[0] in shares
        return Origin(shares, None if as_meant or not needed_now else sources[0])

    def read_file_again(self) -> None:
        problem = ""
        try:
            self._file = self._file and self._watched.read()
        except InputError as error:
            problem = str(error)
        if problem != self._file_problem:
            log.warning("%s: %s", FILE, f"{problem}; the last good one stays in use" if problem else "in order again")
        self._file_problem = problem


def _total(parts: Sequence[Series], edges: Reals) -> Reals:
    total: Reals = np.sum([part.means(edges) for part in parts], axis=0)
    return total
