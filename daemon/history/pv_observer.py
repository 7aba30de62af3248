"""Finds the clear-sky index from the inverters' readings, and teaches the chain."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime

from adapters.clock import start_of_step
from adapters.field.view import View
from adapters.storage.store import Store
from config.site.site import Site
from config.site.weather import HIGHEST_INDEX
from optimizer.forecasting.chain import LEAST_CLEAR_SKY, Chain, Learned
from optimizer.forecasting.sky import SkyObservation

# An inverter this close to its limit, as a share of its rating, is taken to be held back by it.
AT_LIMIT = 0.005
# No inverter gives this share of its rating, or draws that one. Such a reading is an error.
PLAUSIBLE = (-0.05, 1.3)


@dataclass
class _Samples:
    """Each times its seconds."""

    kw: float = 0.0
    rated_kw: float = 0.0
    limited_rated_kw: float = 0.0

    def add(self, seconds: float, kw: float, rated_kw: float, held_back: bool) -> None:
        self.kw += seconds * kw
        self.rated_kw += seconds * rated_kw
        self.limited_rated_kw += seconds * rated_kw * held_back


class PvObserver:
    """A step's index is its mean output as a share of clear-sky output, and its state the nearest level."""

    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store
        self.chain = Chain.of(site.weather, store.recall("chain", Learned))
        self.observation = store.recall("sight", SkyObservation)
        self._samples: dict[datetime, _Samples] = {}
        self._clear_sky: dict[datetime, float] = {}
        self._split: Mapping[str, float] = {}
        self._last_sure: SkyObservation | None = None
        # Whether even a clear sky gives next to nothing now.
        self.dark = False

    @property
    def state(self) -> int:
        return (
            self.chain.nearest_state(self.observation.index)
            if self.observation
            else int(self.chain.usual_chances.argmax())
        )

    def add(self, view: View, seconds: float, leave_out: Collection[str]) -> None:
        """The poll stands for so many seconds of its step."""
        step = start_of_step(view.snapshot.time, self._site.horizon.step)
        # An inverter that has tripped, or whose network is dead, gives nothing whatever the sun does.
        stopped = view.unsupplied.union(name for name, trouble in view.conditions.items() if trouble == "tripped")
        for pv in (pv for pv in self._site.pvs if pv.name not in stopped):
            measured = view.snapshot.of(pv)
            if measured is None or pv.name in leave_out or view.snapshot.readings[pv.name].quality == "asleep":
                continue
            kw, limit_kw = measured["kw"], measured.get("limit_kw", pv.rated_kw)
            if PLAUSIBLE[0] < kw / pv.rated_kw < PLAUSIBLE[1]:
                held_back = kw > limit_kw - AT_LIMIT * pv.rated_kw and limit_kw < pv.rated_kw
                facing_kw = pv.rated_kw * self._split.get(pv.name, 1.0)
                self._samples.setdefault(step, _Samples()).add(seconds, kw, facing_kw, held_back)

    def update(self, step: datetime, clear_sky: float, split: Mapping[str, float]) -> None:
        """At a cycle in `step`: learn from the steps that have ended, or else look at this one so far."""
        self._clear_sky[step], self.dark = clear_sky, clear_sky < LEAST_CLEAR_SKY
        self._split = split
        before, chain_before = self.observation, self.chain
        ended = sorted(time for time in {*self._clear_sky, *self._samples} if time != step)
        for time in ended:
            if sure := self._observe(time):
                if self._last_sure and time - self._last_sure.step == self._site.horizon.step:
                    self.chain = self.chain.having_seen(
                        self._last_sure.index, sure.index, self._clear_sky[time], self._site.horizon.step
                    )
                self._last_sure = sure
            # Curtailed steps count here, or the sunniest would be left out.
            if self.observation and self.observation.step == time:
                self.chain = self.chain.having_had(time, self.observation.index, self._site.horizon.step)
            self._clear_sky.pop(time, None)
            self._samples.pop(time, None)
        if not ended:
            self._observe(step)
        if self.chain is not chain_before:
            self._store.remember("chain", self.chain.learned)
        if self.observation != before:
            self._store.remember("sight", self.observation)

    def _observe(self, step: datetime) -> SkyObservation | None:
        """Updates the observation. Returns it if it is certain enough to learn from."""
        samples, clear_sky = self._samples.get(step), self._clear_sky.get(step, 0.0)
        if samples is None or not samples.rated_kw or clear_sky < LEAST_CLEAR_SKY:
            return None
        index = min(max(samples.kw / (samples.rated_kw * clear_sky), 0.0), HIGHEST_INDEX)
        # Curtailed output shows only that the sun gave at least this much. A few such samples hardly move the mean.
        curtailed = samples.limited_rated_kw > 0.1 * samples.rated_kw
        if curtailed:
            index = max(index, self.observation.index if self.observation else self.chain.levels[self.state])
        sun_hours = clear_sky * self._site.horizon.step_minutes / 60
        self.observation = SkyObservation.after(self.observation, step, index, sun_hours, self.chain.usual_index(step))
        return None if curtailed else self.observation
