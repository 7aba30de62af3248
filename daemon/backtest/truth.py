"""The record as the plant lives it, and the part of it that a controller could have known."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime, time, timedelta

import numpy as np

from adapters.clock import NEVER, start_of_step
from adapters.forecasts.providers.errors import ProviderError
from adapters.forecasts.steps import Span, clear_sky_at
from adapters.series.series import Series, moment
from adapters.simulator.world import Conditions
from adapters.storage.store import Store
from config.site.providers import PRICES
from config.site.weather import HIGHEST_INDEX
from daemon.backtest.runs import Run
from optimizer.arrays import Mask, Reals
from optimizer.forecasting.chain import LEAST_CLEAR_SKY, Chain
from optimizer.forecasting.sky import SkyObservation
from optimizer.step import Step

# A step's load and sun begin this long after it does, so that its cycle cannot measure them.
LAG = timedelta(seconds=1)
# The next day's prices and weather forecast are known from this local time.
PUBLISHED = time(14)
DAY = timedelta(days=1)


class Truth:
    def __init__(self, run: Run) -> None:
        self._run, self._site, self._record = run, run.files.site, run.record
        self._edges = sorted({NEVER, *(edge for outage in run.variant.outages for edge in outage)})
        self._now: tuple[Step, float] | None = None

    def steps(self, start: datetime, lengths_minutes: Sequence[int]) -> list[tuple[Step, float]]:
        """Each with the sun that it offers, as a share of the rating."""

        def lookup(name: str, edges: Reals, _: Mask) -> Reals:
            if name in ("pv_clear_sky", "grid_available"):
                return np.ones(len(edges) - 1)
            return self._record.held("price" if name in PRICES else name, edges)

        span, pv_kw = Span(self._site, start, lengths_minutes), self._site.pv_kw
        shares = np.minimum(self._record.held("pv_kw", span.edges) / pv_kw, 1) if pv_kw else np.zeros(len(span.starts))
        return list(zip(span.steps(lookup), span.means(shares), strict=True))

    def grid_fails(self, start: datetime, length: timedelta) -> bool:
        return any(
            begins <= start < ends or start < begins < start + length for begins, ends in self._run.variant.outages
        )

    def at(self, moment: datetime) -> Conditions:
        site, start = self._site, start_of_step(moment - LAG, self._site.horizon.step)
        if self._now is None or self._now[0].time != start:
            (self._now,) = self.steps(start, [site.horizon.step_minutes])
        live = bool(site.grids) and not self.grid_fails(moment, timedelta()) and not site.plans_island(moment, 0)
        return Conditions(self._now[0], self._now[1], live, 1.0, {})

    def next_edge(self, moment: datetime) -> datetime:
        step = self._site.horizon.step
        return min(self._edges[bisect_right(self._edges, moment)], start_of_step(moment - LAG, step) + step + LAG)


class DayAhead:
    """Stands in for a provider of prices or of a weather forecast. It gives one of the record's series."""

    def __init__(self, run: Run, name: str) -> None:
        self._record, self._zone, self._name = run.record, run.files.site.zone, name

    def fetch(self, now: datetime) -> tuple[Series, datetime]:
        if self._name not in self._record.values:
            raise ProviderError("the tariff fixes every price")
        local = now.astimezone(self._zone)
        until = datetime.combine(local.date() + DAY * (1 + (local.time() >= PUBLISHED)), time(), self._zone)
        starts, values = self._record.between(self._name, now - 2 * DAY, until)
        if not len(starts):
            raise ProviderError("the record has nothing for these days")
        return Series(starts, starts + self._record.step.seconds, values), now


def teach(store: Store, run: Run) -> None:
    """Leaves in the store what a daemon would have learned in the weeks before the first day."""
    site, record, start = run.files.site, run.record, run.midnight(0)
    for name in site.load_columns:
        starts, kws = record.between(name, record.start, start)
        store.add_loads((moment(at), name, kw) for at, kw in zip(starts, kws.tolist(), strict=True))
    if not site.pvs:
        return
    chain, count = Chain.of(site.weather), (start - record.start) // record.step
    clear_sky = clear_sky_at(site, record.start.timestamp() + record.step.seconds * np.arange(count + 1.0))
    indices = record.values["pv_kw"][:count] / site.pv_kw / np.where(clear_sky >= LEAST_CLEAR_SKY, clear_sky, np.nan)
    indices = np.minimum(indices, HIGHEST_INDEX)
    for at in np.flatnonzero(~np.isnan(indices[:-1] + indices[1:])):
        chain = chain.having_seen(indices[at], indices[at + 1], clear_sky[at + 1], record.step)
    observation = None
    for step in np.flatnonzero(~np.isnan(indices)).tolist():
        began, index = record.start + step * record.step, float(indices[step])
        sun_hours = float(clear_sky[step]) * site.horizon.step_minutes / 60
        observation = SkyObservation.after(observation, began, index, sun_hours, chain.usual_index(began))
        chain = chain.having_had(began, index, record.step)
    store.remember("sight", observation)
    store.remember("chain", chain.learned)
