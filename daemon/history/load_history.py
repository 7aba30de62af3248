"""Measures each step's mean load, keeps it, and teaches the load's forecast."""

from collections import defaultdict
from datetime import datetime
from statistics import fmean

import numpy as np

from adapters.clock import start_of_step
from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from adapters.files.table_file import read_table
from adapters.series.below_zero import not_below_zero
from adapters.series.series import moment
from adapters.series.timeline import Timeline, dated
from adapters.storage.store import Store
from config.devices.points import injected_kva
from config.network import Network
from config.series import Timing, Unit
from optimizer.forecasting.load import HISTORY, LoadModel


class LoadHistory:
    def __init__(self, files: SiteFiles, store: Store, now: datetime) -> None:
        self._files, self._site, self._network, self._store = files, files.site, files.network, store
        site, start = files.site, start_of_step(now, files.site.horizon.step)
        self.models = {name: LoadModel(site.zone, site.horizon.step) for name in site.load_columns}
        # A load that no meter covers is what is left of the power balance. These two are taken from the last plan.
        self._losses_kw = self._unmeasured_pv_kw = 0.0
        self._step, self._samples = start, defaultdict[str, list[tuple[float, float]]](list)
        known = _from_file(files, start)
        known |= {(time, name): kw for time, name, kw in store.loads_since(start - HISTORY) if time < start}
        for (time, name), kw in sorted(known.items()):
            if name in self.models:
                self.models[name].record(time, kw)
        # Until a step has ended, the latest reading is all that there is.
        self._untaught = {name for name, model in self.models.items() if model.latest is None}

    def expect(self, losses_kw: float, unmeasured_pv_kw: float) -> None:
        self._losses_kw, self._unmeasured_pv_kw = losses_kw, unmeasured_pv_kw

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
        readings = snapshot.good(site.loads)
        own = [load for load in site.loads if not load.share_of_bus and load.name not in view.unsupplied]
        served = (load for load in own if load.name in readings and readings[load.name]["closed"])
        measured = {load.column: readings[load.name]["load_kw"] for load in served}
        parts = zip(self._files.arranged(view.open_breakers).network.parts, view.parts, strict=True)
        if any(part.dead and network.nominal_load_kw for network, part in parts):
            return measured
        if (metered := metered_load_kw(self._network, view)) is not None:
            return measured | {"load_kw": metered}
        blind = snapshot.misses_any(
            d for d in site.devices if d.carries_power and d not in (*site.meters, *site.tap_changers, *site.capacitors)
        )
        if blind or any(load.share_of_bus and not readings[load.name]["closed"] for load in site.loads):
            return measured
        others = snapshot.good(device for device in site.devices if not device.in_bus_load)
        supply_kw = sum(injected_kva(values).real for values in others.values()) + self._unmeasured_pv_kw
        return measured | {"load_kw": supply_kw - self._losses_kw}


def metered_load_kw(network: Network, view: View) -> float | None:
    """None unless every bus with a load has a live meter, and no share of one is shed."""
    site = view.site
    readings = {meter.bus: values for meter in site.meters if (values := view.snapshot.of(meter))}
    live = {bus: values["load_kw"] for bus, values in readings.items() if values.get("hz", not view.dead)}
    if not all(load["closed"] for load in view.known(load for load in site.loads if load.share_of_bus).values()):
        return None
    if any(bus.load_kw and bus.number not in live for bus in network.buses):
        return None
    return max(sum(live.values()), 0.0)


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
