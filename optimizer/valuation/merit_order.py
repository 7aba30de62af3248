"""All that can supply a step beside the batteries, in tranches from the cheapest up."""

from dataclasses import dataclass

import numpy as np

from config.devices.generator import Generator
from optimizer.arrays import Reals
from optimizer.problem import Problem
from optimizer.step import Step
from optimizer.valuation.peak import Peak

# Energy that nothing can give is priced at this many times the dearest that something can.
SCARCITY = 2.0
# On a price, so that a tie goes to the site's own energy: a surplus is stored, and stored energy is used.
TIE = 1e-6


@dataclass(frozen=True)
class MeritOrder:
    """Supply begins with the most that can be exported, and all sun and wind spilt. The last tranche has no end."""

    prices: Reals
    # By PV state and tranche: the supply at which it begins, and what that supply costs in an hour.
    starts_kw: Reals
    costs_per_hour: Reals
    # By PV state.
    weather_kw: Reals

    @classmethod
    def of(cls, problem: Problem, t: int, peak: Peak, scarcity_price: float) -> "MeritOrder":
        step, (least_kw, most_kw) = problem.steps[t], problem.exchange_range_kw(t)
        below_peak_kw, weather_kw = min(most_kw, peak.levels_kw[t]), offered_kw(problem, t)
        tranches = [
            (min(step.export_price, step.import_price) - TIE, -least_kw),
            (step.import_price + TIE, below_peak_kw),
            (step.import_price + TIE + peak.price_per_kwh, most_kw - below_peak_kw),
            *((_price(unit, step) + TIE, unit.max_kw) for unit in usable_generators(problem, t)),
        ]
        tranches = [(price, kw) for price, kw in tranches if kw > 0]
        prices = np.array([-TIE, *(price for price, _ in tranches)])
        widths_kw = np.column_stack([weather_kw, np.tile([kw for _, kw in tranches], (len(weather_kw), 1))])
        order, none = np.argsort(prices, kind="stable"), np.zeros((len(weather_kw), 1))
        prices, widths_kw = prices[order], widths_kw[:, order]
        return cls(
            prices=np.append(prices, max(scarcity_price, prices[-1])),
            starts_kw=least_kw + np.hstack([none, widths_kw.cumsum(axis=1)]),
            costs_per_hour=np.hstack([none, (prices * widths_kw).cumsum(axis=1)]),
            weather_kw=weather_kw,
        )

    def cost_per_hour(self, supply_kw: Reals) -> Reals:
        """The first axis is the PV state's."""
        rows = zip(supply_kw, self.starts_kw, self.costs_per_hour, strict=True)
        within = np.array([np.interp(kw, starts_kw, costs) for kw, starts_kw, costs in rows])
        scarce_kw = np.maximum(supply_kw - self.starts_kw[:, -1, None, None], 0)
        return np.asarray(within + self.prices[-1] * scarce_kw)


def _price(unit: Generator, step: Step) -> float:
    """One that is dearer than the grid is started only for a shortfall, and then for its shortest run."""
    if step.islanded or unit.full_load_cost_per_kwh <= step.import_price or not unit.min_kw:
        return unit.full_load_cost_per_kwh
    hours = max(unit.min_up_minutes / 60, step.hours)
    return (unit.start_cost / hours + unit.cost_per_hour(unit.min_kw, 0)) / unit.min_kw


def offered_kw(problem: Problem, t: int) -> Reals:
    """By sun, wind and water, in each PV state."""
    units, states = problem.site.curtailables, range(len(problem.levels_by_step[t]))
    return np.array([sum(problem.available_kw(unit, t, state) for unit in units) for state in states], float)


def usable_generators(problem: Problem, t: int) -> list[Generator]:
    """A tank's reserve is not for them to count on."""
    site, state = problem.site, problem.state
    low = (tank for tank in site.fuel_tanks if state.of(tank).level <= tank.reserve_level)
    unusable = state.held.union(unit.name for tank in low for unit in site.drawing_on(tank))
    return [unit for unit in site.generators if unit.name not in unusable and problem.pin(unit.name, "run", t) != 0]


def scarcity_price(problem: Problem) -> float:
    site = problem.site
    prices = [step.import_price for step in problem.steps] if site.grids else []
    prices += [unit.full_load_cost_per_kwh for unit in site.generators]
    return SCARCITY * max(*prices, site.forecast.assumed_price, 0)
