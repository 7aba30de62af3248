"""Measures each step's mean load, keeps it, and teaches the load's forecast."""

from collections import defaultdict
from datetime import datetime
from statistics import fmean

import numpy as np

from adapters.clock import start_of_step
from adapters.field.snapshot import BatteryValues, FlexibleValues, GeneratorValues, GridValues, LoadValues, PvValues
from adapters.files.site_file import SiteFiles
from adapters.files.table import read_table
from adapters.series.below_zero import not_below_zero
from adapters.series.series import moment
from adapters.series.timeline import Timeline, dated
from adapters.storage.store import Store
from config.series import Timing, Unit
from daemon.planning.framing import metered_load_kw
from daemon.supervision.health import View
from optimizer.forecasting.load import HISTORY, LoadModel


class LoadHistory:
    def __init__(self, files: SiteFiles, store: Store, now: datetime) -> None:
        self._site, self._network, self._store = files.site, files.network, store
        site, start = files.site, start_of_step(now, files.site.horizon.step)
        self.models = {name: LoadModel(site.zone, site.horizon.step) for name in site.load_columns}
        # The network's own, as last planned. A load that no meter covers is what is left of the power balance.
        self.losses_kw = 0.0
        self._step, self._samples = start, defaultdict[str, list[tuple[float, float]]](list)
        known = _from_file(files, start)
        known |= {(time, name): kw for time, name, kw in store.loads_since(start - HISTORY) if time < start}
        for (time, name), kw in sorted(known.items()):
            if name in self.models:
                self.models[name].record(time, kw)
        # Until a step has ended, the latest reading is all that there is.
        self._untaught = {name for name, model in self.models.items() if model.latest is None}

    def add(self, view: View, seconds: float) -> None:
        """The poll stands for so many seconds of its step."""
        step = start_of_step(view.snapshot.time, self._site.horizon.step)
        if step != self._step:
            self._teach({name: fmean(*zip(*samples, strict=True)) for name, samples in self._samples.items()})
            self._step, self._samples = step, defaultdict(list)
        for name, kw in self._measured(view).items():
            self._samples[name].append((max(kw, 0.0), seconds))
            if name in self._untaught:
                self.models[name].record(step, max(kw, 0.0))
                self._untaught.remove(name)

    def _teach(self, means: dict[str, float]) -> None:
        self._store.add_loads((self._step, name, kw) for name, kw in means.items())
        for name, kw in means.items():
            self.models[name].record(self._step, kw)

    def _measured(self, view: View) -> dict[str, float]:
        """What is shed, or dead, says nothing of what it would draw."""
        site, snapshot = self._site, view.snapshot
        if snapshot.grid and not snapshot.grid.hz:
            return {}
        readings, own = snapshot.good(LoadValues), [load for load in site.loads if not load.share_of_bus]
        measured = {d.column: readings[d.name].load_kw for d in own if d.name in readings and readings[d.name].closed}
        if (metered := metered_load_kw(site, self._network, view)) is not None:
            return measured | {"load_kw": metered}
        blind = any(
            not snapshot.readings[d.name].values for d in site.devices if d not in (*site.meters, *site.tap_changers)
        )
        if blind or any(load.share_of_bus and not readings[load.name].closed for load in site.loads):
            return measured
        sources = (GridValues, GeneratorValues, PvValues, BatteryValues)
        supply_kw = sum(r.values.kw for r in snapshot.readings.values() if isinstance(r.values, sources))
        drawn_kw = sum(readings[load.name].load_kw for load in own)
        drawn_kw += sum(load.load_kw for load in snapshot.good(FlexibleValues).values())
        return measured | {"load_kw": supply_kw - drawn_kw - self.losses_kw}


def _from_file(files: SiteFiles, until: datetime) -> dict[tuple[datetime, str], float]:
    site, settings = files.site, files.site.forecast
    if settings.history is None:
        return {}
    table = read_table(files.beside(settings.history), "load_kw")
    timeline = dated(Timeline(table, Timing(site.zone, date_order=settings.date_order)))
    known: dict[tuple[datetime, str], float] = {}
    for name in [name for name in site.load_columns if table.find(name) is not None] or ["load_kw"]:
        starts, kws = timeline.read(name, Unit.named("kW")).regular(site.horizon.step.seconds)
        kws = not_below_zero(table.path, name, starts, kws)
        past = (starts < until.timestamp()) & ~np.isnan(kws)
        past &= starts >= starts[past].max(initial=0) - HISTORY.total_seconds()
        known |= {(moment(start), name): kw for start, kw in zip(starts[past], kws[past].tolist(), strict=True)}
    return known
