"""A site's batteries as one. Its energy is what they could deliver."""

from dataclasses import dataclass
from statistics import fmean

import numpy as np

from config.devices.battery import Battery
from optimizer.arrays import Reals
from optimizer.problem import Problem

# Of charge, from empty to full.
LEVELS = 101


@dataclass(frozen=True)
class Pool:
    levels_kwh: Reals
    stored_kwh: float
    most_kw: float
    most_charge_kw: float
    round_trip: float
    wear_per_kwh: float
    end_value_per_kwh: float
    may_export: bool
    may_charge_from_grid: bool

    @classmethod
    def of(cls, problem: Problem) -> "Pool | None":
        """None if no battery can be used."""
        batteries = [battery for battery in problem.free_batteries if _usable_kwh(problem, battery, 1) > 0]
        if not batteries:
            return None
        sizes_kwh = [_usable_kwh(problem, battery, 1) for battery in batteries]
        return cls(
            levels_kwh=np.linspace(0, sum(sizes_kwh), LEVELS),
            stored_kwh=sum(_usable_kwh(problem, b, problem.state.of(b).soc) for b in batteries),
            most_kw=sum(b.most_kw for b in batteries),
            most_charge_kw=sum(b.most_charge_kw for b in batteries),
            round_trip=fmean((b.charge_efficiency * b.discharge_efficiency for b in batteries), sizes_kwh),
            wear_per_kwh=fmean((b.cost_per_kwh for b in batteries), sizes_kwh),
            end_value_per_kwh=fmean(
                (problem.end_value_per_kwh(b) / b.discharge_efficiency for b in batteries), sizes_kwh
            ),
            may_export=any(b.may_export for b in batteries),
            may_charge_from_grid=any(b.may_charge_from_grid for b in batteries),
        )

    @property
    def level_kwh(self) -> float:
        return float(self.levels_kwh[1])

    @property
    def full_kwh(self) -> float:
        return float(self.levels_kwh[-1])

    def after(self, stored_kwh: Reals, kw: Reals, hours: float) -> Reals:
        return stored_kwh - hours * np.maximum(kw, self.round_trip * kw)


def _usable_kwh(problem: Problem, battery: Battery, soc: float) -> float:
    low, high = problem.soc_range(battery)
    return (min(soc, high) - low) * battery.capacity_kwh * battery.discharge_efficiency
