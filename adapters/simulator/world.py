"""What happens to the simulated site from outside: load, sun, grid outages and faults."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Protocol

from adapters.clock import NEVER, start_of_step
from adapters.files.site_file import SiteFiles
from adapters.simulator.course import Course
from adapters.simulator.load_error import LoadError
from adapters.simulator.weather import Sun, Truth
from config.devices.grid import Grid
from config.site.scenario import Fault
from optimizer.step import Step

# Load and sun move only so often, so that not every request for a register costs a power flow.
GRAIN = timedelta(seconds=5)


@dataclass(frozen=True)
class Conditions:
    # Its loads and prices are the truth. Its word on the grid is not.
    step: Step
    sun_share: float
    # Whether any connection is closed.
    grid_live: bool
    impedance_factor: float
    # For each device, its faults by kind.
    faults: Mapping[str, Mapping[str, Fault]]
    # By the bus's number, its load as a share of what `step` gives it. 1 where it is left out.
    load_factors: Mapping[int, float] = field(default_factory=dict)
    # The connections whose relays have opened them.
    opened: frozenset[str] = frozenset()

    def feeds(self, grid: Grid) -> bool:
        return self.grid_live and grid.name not in self.opened and "outage" not in self.faults.get(grid.name, {})


class Surroundings(Protocol):
    def at(self, moment: datetime) -> Conditions: ...

    def next_edge(self, moment: datetime) -> datetime:
        """The next moment between steps at which the conditions change."""


class World:
    def __init__(self, files: SiteFiles, truth: Truth, sun: Sun, faults: Sequence[Fault], start: datetime) -> None:
        self._site = site = files.site
        course = Course(truth, sun, site.horizon.step)
        self._load_and_sun = course.smooth if site.simulation.smooth else course.held
        buses = [bus.number for bus in files.network.buses]
        self._load_error = LoadError(buses, site.simulation.load_error_pct, site.simulation.seed)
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
        if moment >= self._active_until:
            self._active = [fault for begin, end, fault in self._faults if begin <= moment < end]
            self._active_until = self.next_edge(moment)
        faults: dict[str, dict[str, Fault]] = {}
        for fault in self._active:
            faults.setdefault(fault.device or "", {})[fault.kind] = fault
        site_wide = faults.get("", {})
        scheduled_out = self._scheduled_out(moment)
        if scheduled_out:
            site_wide.pop("outage", None)  # it makes no difference
        spared = any("outage" not in faults.get(grid.name, {}) for grid in self._site.grids)
        live = spared and not scheduled_out and "outage" not in site_wide
        grain = start_of_step(moment, GRAIN)
        true, wrong_load = self._load_and_sun(grain), _factor(site_wide.get("wrong_load"))
        load_factors = {bus: wrong_load * factor for bus, factor in self._load_error.factors(grain).items()}
        impedance_factor = _factor(site_wide.get("wrong_impedances"))
        return Conditions(true.step, true.sun_share, live, impedance_factor, faults, load_factors)

    def _scheduled_out(self, moment: datetime) -> bool:
        """For a planned island somebody else opens the breaker, unless the controller operates it."""
        site = self._site
        outages = [*site.simulation.outages, *([] if site.operated_grids else site.planned_islands)]
        return any(outage.overlaps(moment, timedelta(), site.zone) for outage in outages)


def _factor(fault: Fault | None) -> float:
    return 1 + fault.size_pct / 100 if fault and fault.size_pct else 1.0
