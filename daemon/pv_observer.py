"""Finds the PV state from the inverters' readings, and teaches the chain."""

from collections import deque
from dataclasses import dataclass
from datetime import datetime

from adapters.clock import start_of_step
from adapters.snapshot import PvValues, Snapshot
from config.site import Site
from optimizer.chain import Chain

# With less sun than this under a clear sky, the ratio to it is mostly noise.
LEAST_CLEAR_SKY = 0.05
# An inverter this close to its limit, as a share of its rating, is taken to be held back by it.
AT_LIMIT = 0.005
RECENT_STEPS = 8
DULLER = 0.9


@dataclass
class _Samples:
    kw: float = 0.0
    rated_kw: float = 0.0

    def add(self, kw: float, rated_kw: float) -> None:
        self.kw += kw
        self.rated_kw += rated_kw


class PvObserver:
    """A step's state is the level nearest to its mean output, as a share of clear-sky output."""

    def __init__(self, site: Site, chain: Chain) -> None:
        self.chain, self.state = chain, chain.commonest_state
        self._site = site
        self._recent: deque[float] = deque(maxlen=RECENT_STEPS)
        self._free: dict[datetime, _Samples] = {}
        self._limited: dict[datetime, _Samples] = {}
        self._clear_sky: dict[datetime, float] = {}
        self._last_known: tuple[datetime, int] | None = None

    @property
    def levels(self) -> tuple[float, ...]:
        """The site's levels, with the lowest taken down to what a dull day has lately given.

        A plan is only as safe as its worst state. No level is needed above: an island's inverters are limited.
        """
        levels = list(self.chain.weather.levels)
        if self._recent and min(self._recent) < DULLER * min(levels):
            levels[levels.index(min(levels))] = max(DULLER * min(self._recent), 0.0)
        return tuple(levels)

    def add(self, snapshot: Snapshot) -> None:
        grid, readings = snapshot.grid, snapshot.good(PvValues)
        if grid and not grid.hz:
            return  # inverters give nothing into a dead network, whatever the sun does
        step = start_of_step(snapshot.time, self._site.horizon.step)
        for pv in self._site.pvs:
            if reading := readings.get(pv.name):
                limited = reading.kw > reading.limit_kw - AT_LIMIT * pv.rated_kw
                samples = self._limited if limited else self._free
                samples.setdefault(step, _Samples()).add(reading.kw, pv.rated_kw)

    def update(self, step: datetime, clear_sky: float) -> None:
        """At a cycle in `step`: learn from the steps that have ended, or else look at this one so far."""
        self._clear_sky[step] = clear_sky
        ended = sorted(time for time in {*self._clear_sky, *self._free, *self._limited} if time != step)
        for time in ended:
            if (known := self._observe(time)) is not None:
                if self._last_known and time - self._last_known[0] == self._site.horizon.step:
                    self.chain = self.chain.having_seen(self._last_known[1], known)
                self._last_known = time, known
            for by_step in (self._clear_sky, self._free, self._limited):
                by_step.pop(time, None)
        if not ended:
            self._observe(step)

    def _observe(self, step: datetime) -> int | None:
        """Updates the state. Returns it if it is certain enough to learn from."""
        free, limited = self._free.get(step, _Samples()), self._limited.get(step, _Samples())
        clear_sky, rated_kw = self._clear_sky.get(step, 0.0), free.rated_kw + limited.rated_kw
        if clear_sky < LEAST_CLEAR_SKY or not rated_kw:
            return None
        levels = self.chain.weather.levels
        index = (free.kw + limited.kw) / (rated_kw * clear_sky)
        seen = self.chain.nearest_state(index)
        # Curtailed output shows only that the sun gave at least this much. A few such samples hardly move the mean.
        if limited.rated_kw > 0.1 * rated_kw and levels[seen] < max(levels):
            self.state = max(self.state, seen, key=levels.__getitem__)
            return None
        self.state = seen
        self._recent.append(index)
        return seen
