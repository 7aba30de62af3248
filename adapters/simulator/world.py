"""What happens to the simulated site from outside: load, sun, grid outages and faults."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Protocol

from adapters.clock import NEVER, start_of_step
from adapters.simulator.weather import Sun, Truth
from config.site.scenario import Fault
from config.site.site import Site
from optimizer.step import Step


@dataclass(frozen=True)
class Conditions:
    # Its loads and prices are the truth. Its word on the grid is not.
    step: Step
    sun_share: float
    grid_live: bool
    impedance_factor: float
    # For each device, its faults by kind.
    faults: Mapping[str, Mapping[str, Fault]]


class Surroundings(Protocol):
    def at(self, moment: datetime) -> Conditions: ...

    def next_edge(self, moment: datetime) -> datetime:
        """The next moment between steps at which the conditions change."""


class World:
    def __init__(self, site: Site, truth: Truth, sun: Sun, faults: Sequence[Fault], start: datetime) -> None:
        self._truth, self._sun, self._site = truth, sun, site
        self._step: Step | None = None
        self._sun_share = 0.0
        begins = [start + timedelta(minutes=fault.after_minutes) for fault in faults]
        self._faults = [
            (t, t + timedelta(minutes=fault.minutes), fault) for t, fault in zip(begins, faults, strict=True)
        ]
        self._edges = sorted({NEVER, *(edge for begin, end, _ in self._faults for edge in (begin, end))})
        self._active: list[Fault] = []
        self._active_until = start

    def next_edge(self, moment: datetime) -> datetime:
        return self._edges[bisect_right(self._edges, moment)]

    def at(self, moment: datetime) -> Conditions:
        """Moments are asked for in order."""
        site, start = self._site, start_of_step(moment, self._site.horizon.step)
        if self._step is None or self._step.time != start:
            self._step = self._truth(start)
            self._sun_share = self._sun.share(self._step)
        if moment >= self._active_until:
            self._active = [fault for begin, end, fault in self._faults if begin <= moment < end]
            self._active_until = self.next_edge(moment)
        faults: dict[str, dict[str, Fault]] = {}
        for fault in self._active:
            faults.setdefault(fault.device or "", {})[fault.kind] = fault
        site_wide, step = faults.get("", {}), self._step
        outages = [*site.simulation.outages, *site.planned_islands]
        scheduled_out = any(outage.overlaps(moment, timedelta(), site.zone) for outage in outages)
        if scheduled_out:
            site_wide.pop("outage", None)  # it makes no difference
        live = not scheduled_out and "outage" not in site_wide
        step = _scaled(step, _factor(site_wide.get("wrong_load")))
        return Conditions(step, self._sun_share, live, _factor(site_wide.get("wrong_impedances")), faults)


def _factor(fault: Fault | None) -> float:
    return 1 + fault.size_pct / 100 if fault and fault.size_pct else 1.0


def _scaled(step: Step, factor: float) -> Step:
    loads_kw = {name: factor * kw for name, kw in step.loads_kw.items()}
    return replace(step, load_kw=factor * step.load_kw, loads_kw=loads_kw)
