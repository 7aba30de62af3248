"""When the flexible loads are likely to run, and what they would cost after the horizon."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from config.devices.flexible_load import FlexibleLoad
from optimizer.energy_value import PIECES, Curve
from optimizer.needs import EARLY_PREFERENCE, NEGLIGIBLE_KWH, Need, needs_of
from optimizer.problem import Problem
from optimizer.valuation.peak import Peak


class Slot(NamedTuple):
    """An energy that a step has to offer at one price."""

    price: float
    step: int
    kwh: float


@dataclass(frozen=True)
class Schedule:
    # Of all flexible loads together, by step.
    drawn_kw: list[float]
    # As `EndValue.delivered`.
    delivered: dict[tuple[str, int], Curve]

    @classmethod
    def of(cls, problem: Problem, exact_steps: int, net_kw: Sequence[float], peak: Peak) -> "Schedule":
        """Each takes the cheapest energy that those before it have left."""
        drawn_kw, delivered = [0.0] * len(net_kw), {}
        for load in problem.site.flexible_loads:
            for window, need in enumerate(needs_of(problem, load)):
                slots = sorted(_slots(problem, need, np.add(net_kw, drawn_kw).tolist(), peak))
                later = [slot for slot in slots if slot.step >= exact_steps]
                if later and min(need.hours) < exact_steps and need.least_kwh > NEGLIGIBLE_KWH:
                    delivered[load.name, window] = _avoided_cost(load, need, later)
                left_kwh = need.least_kwh
                for slot in slots:
                    drawn_kw[slot.step] += min(slot.kwh, left_kwh) / problem.steps[slot.step].hours
                    left_kwh = max(left_kwh - slot.kwh, 0)
        return cls(drawn_kw, delivered)


def _slots(problem: Problem, need: Need, net_kw: Sequence[float], peak: Peak) -> Iterator[Slot]:
    """A surplus, then what the usual source can give, and then what would set a new billing peak."""
    fuel = min((unit.full_load_cost_per_kwh for unit in problem.site.generators), default=np.inf)
    prices = [fuel if step.islanded else step.import_price for step in problem.steps]
    typical = fmean([abs(price) for price in prices if price < np.inf] or [0])
    for t, hours in need.hours.items():
        step, most_kw = problem.steps[t], need.most_kw[t]
        delay = (
            EARLY_PREFERENCE * typical * (problem.offsets_minutes[t] - problem.offsets_minutes[min(need.hours)]) / 60
        )
        surplus_kw, below_peak_kw = np.clip([-net_kw[t], peak.levels_kw[t] - net_kw[t]], 0, most_kw).tolist()
        yield Slot(delay + (0 if step.islanded else min(step.export_price, prices[t])), t, hours * surplus_kw)
        if prices[t] < np.inf:
            yield Slot(delay + prices[t], t, hours * (below_peak_kw - surplus_kw))
            yield Slot(delay + prices[t] + peak.price_per_kwh, t, hours * (most_kw - below_peak_kw))


def _avoided_cost(load: FlexibleLoad, need: Need, later: Sequence[Slot]) -> Curve:
    """The first kWh within the horizon saves the dearest that would have been needed after it."""
    piece_kwh, offered_kwh = need.least_kwh / PIECES, np.cumsum([slot.kwh for slot in later])
    prices = np.minimum([*(slot.price for slot in later), np.inf], load.shortfall_cost_per_kwh)
    dearest_slots = np.searchsorted(offered_kwh, piece_kwh * (np.arange(PIECES, 0, -1) - 0.5))
    return Curve(piece_kwh, tuple(prices[dearest_slots].tolist()))
