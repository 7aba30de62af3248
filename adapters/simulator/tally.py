"""Sums up the simulated plant's own record."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from adapters.costs import cost_per_hour
from adapters.simulator.plant import Period
from config.devices.points import injected_kva
from config.network import Network
from config.site.site import Site
from optimizer.verify.branches import branch_loadings

# Plans sit exactly on limits, and registers round. Less than this past a limit is not an excursion.
ROUNDING = 1e-4
# These are no limits of the network. The first is unserved energy, and the second only wear.
NO_VIOLATIONS = ("critical load shed", "below its minimum")


@dataclass
class Span:
    low: float = math.inf
    high: float = -math.inf

    def include(self, low: float, high: float) -> None:
        self.low, self.high = min(self.low, low), max(self.high, high)

    def __format__(self, spec: str) -> str:
        return f"{self.low:{spec}}-{self.high:{spec}}" if self.low <= self.high else "dead"


@dataclass
class Excursion:
    first: datetime
    unit: str
    seconds: float = 0.0
    worst: float = 0.0
    times: int = 0
    until: datetime | None = None


class Tally:
    def __init__(self, site: Site, network: Network, before: Period | None = None) -> None:
        """Starts and tap changes are counted from the period `before`."""
        self._site, self._network = site, network
        self._min_pu = np.array([bus.min_pu for bus in network.buses])
        self._max_pu = np.array([bus.max_pu for bus in network.buses])
        self.hz, self.vm_pu = Span(), Span()
        self.cost = self.unserved_kwh = self.islanded_seconds = self.violation_seconds = 0.0
        self.tap_changes = self.starts = 0
        self.kwh: dict[str, float] = defaultdict(float)
        self.excursions: dict[str, Excursion] = {}
        self.last = before

    def add(self, period: Period) -> None:
        if period.state:
            vm_pu = np.abs(period.state.voltages_pu)
            self.hz.include(period.state.hz, period.state.hz)
            self.vm_pu.include(vm_pu.min(), vm_pu.max())
        self.islanded_seconds += period.seconds * (not period.conditions.grid_live)
        for name, measured in period.measurements.items():
            self.kwh[name] += injected_kva(measured).real * period.seconds / 3600
            self.unserved_kwh += measured.get("unserved_kw", 0) * period.seconds / 3600
        self.cost += cost_per_hour(self._site, period.conditions.step, period.measurements) * period.seconds / 3600
        self._count_moves(self.last or period, period)
        past = list(self._past_limits(period))
        self.violation_seconds += period.seconds * any(not what.endswith(NO_VIOLATIONS) for what, _, _ in past)
        for what, amount, unit in past:
            excursion = self.excursions.setdefault(what, Excursion(period.start, unit))
            excursion.times += excursion.until != period.start
            excursion.until = period.start + timedelta(seconds=period.seconds)
            excursion.seconds += period.seconds
            excursion.worst = max(excursion.worst, amount)
        self.last = period

    def _count_moves(self, before: Period, period: Period) -> None:
        def change(device: str, point: str) -> int:
            return round(period.measurements[device][point] - before.measurements[device][point])

        for unit in self._site.generators:
            if change(unit.name, "running") > 0:
                self.starts += 1
                self.cost += unit.start_cost
        for tap in self._site.tap_changers:
            self.tap_changes += abs(change(tap.name, "position"))
            self.cost += abs(change(tap.name, "position")) * tap.cost_per_change

    def _past_limits(self, period: Period) -> Iterator[tuple[str, float, str]]:
        if period.state is None:
            yield "blackout", period.conditions.step.load_kw, "kW"
            return
        site, hz, vm_pu = self._site, period.state.hz, np.abs(period.state.voltages_pu)
        band, grid, exchange = site.frequency, site.grid, period.state.grid_kva.real
        taps = {tap.name: round(period.measurements[tap.name]["position"]) for tap in site.tap_changers}
        loadings = branch_loadings(site, self._network, period.state.voltages_pu, taps)[1]
        # Each with the size against which rounding is judged.
        excesses = [
            ("low frequency", band.min_hz - hz, "Hz", 10.0),
            ("high frequency", hz - band.max_hz, "Hz", 10.0),
            ("low voltage", (self._min_pu - vm_pu).max(), "pu", 1.0),
            ("high voltage", (vm_pu - self._max_pu).max(), "pu", 1.0),
            ("a branch above its rating", 100 * (np.nanmax(loadings, initial=0) - 1), "%", 100.0),
            ("import above its limit", exchange - grid.max_import_kw, "kW", period.conditions.step.load_kw),
            ("export above its limit", -exchange - grid.max_export_kw, "kW", period.conditions.step.load_kw),
        ]
        for load in (load for load in site.loads if load.critical):
            excesses.append(("critical load shed", period.measurements[load.name]["unserved_kw"], "kW", 1.0))
        for unit in site.generators:
            output = period.measurements[unit.name]
            excesses += [
                (f"{unit.name} above its rating", output["kw"] - unit.max_kw, "kW", unit.max_kw),
                (f"{unit.name} below its minimum", output["running"] * unit.min_kw - output["kw"], "kW", unit.max_kw),
            ]
        yield from ((what, float(by), unit) for what, by, unit, size in excesses if by > ROUNDING * size)
