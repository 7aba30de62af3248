"""Sums up the simulated plant's own record."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from adapters.costs import cost_per_hour
from adapters.simulator.excursions import Excursion
from adapters.simulator.limits import Limits
from adapters.simulator.plant import Period
from config.devices.points import injected_kva
from config.network import Network
from config.site.site import Site


@dataclass
class Span:
    low: float = math.inf
    high: float = -math.inf

    def include(self, low: float, high: float) -> None:
        self.low, self.high = min(self.low, low), max(self.high, high)

    def __format__(self, spec: str) -> str:
        return f"{self.low:{spec}}-{self.high:{spec}}" if self.low <= self.high else "dead"


class Tally:
    def __init__(self, site: Site, network: Network, before: Period | None = None) -> None:
        """Starts and tap changes are counted from the period `before`."""
        self._site, self._limits = site, Limits(site, network)
        self.hz, self.vm_pu = Span(), Span()
        self.cost = self.fuel = self.unserved_kwh = self.islanded_seconds = 0.0
        self.violation_seconds = self.notable_violation_seconds = 0.0
        self.tap_changes = self.starts = 0
        self.kwh: dict[str, float] = defaultdict(float)
        self.excursions: dict[str, Excursion] = {}
        self.last = before

    def add(self, period: Period) -> None:
        if period.state:
            vm_pu = np.abs(period.state.voltages_pu)
            self.hz.include(period.state.hz, period.state.hz)
            self.vm_pu.include(vm_pu[vm_pu > 0].min(), vm_pu.max())
        self.islanded_seconds += period.seconds * (not period.conditions.grid_live)
        for name, measured in period.measurements.items():
            self.kwh[name] += injected_kva(measured).real * period.seconds / 3600
            self.unserved_kwh += measured.get("unserved_kw", 0) * period.seconds / 3600
        for unit in self._site.generators:
            measured = period.measurements[unit.name]
            self.fuel += measured["running"] * unit.fuel_per_hour(measured["kw"]) * period.seconds / 3600
        self.cost += cost_per_hour(self._site, period.conditions.step, period.measurements) * period.seconds / 3600
        self._count_moves(self.last or period, period)
        self._count_excursions(period)
        self.last = period

    def _count_excursions(self, period: Period) -> None:
        passed = self._limits.passed(period)
        for excess in passed:
            if excess.limit not in self.excursions:
                self.excursions[excess.limit] = Excursion(period.start, excess, period.start)
            self.excursions[excess.limit].add(excess, period.start, period.seconds)
        violations = [excess for excess in passed if excess.is_violation]
        if violations:
            self.violation_seconds += period.seconds
        if any(excess.amount > excess.slight for excess in violations):
            self.notable_violation_seconds += period.seconds

    def _count_moves(self, before: Period, period: Period) -> None:
        def change(device: str, point: str) -> int:
            return round(period.measurements[device][point] - before.measurements[device][point])

        for unit in self._site.generators:
            if change(unit.name, "running") > 0:
                self.starts += 1
                self.cost += unit.start_cost
        for load in self._site.loads:
            self.cost += load.cost_per_interruption * (change(load.name, "closed") < 0)
        for bank in self._site.capacitors:
            self.cost += abs(change(bank.name, "stages_on")) * bank.cost_per_switching
        for tap in self._site.tap_changers:
            self.tap_changes += abs(change(tap.name, "position"))
            self.cost += abs(change(tap.name, "position")) * tap.cost_per_change
