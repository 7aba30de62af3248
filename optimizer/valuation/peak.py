"""The billing peak that the coming hours will reach in any case, and the price of passing it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from optimizer.problem import Problem
from optimizer.valuation.pool import Pool

HALVINGS = 12


@dataclass(frozen=True)
class Peak:
    # By step.
    levels_kw: Sequence[float]
    # A kW more is paid for once, and then serves in every hour that is at the peak.
    price_per_kwh: float

    @classmethod
    def of(cls, problem: Problem, pool: Pool, net_kw: Sequence[float]) -> "Peak":
        """`net_kw` is the expected load less the expected sun and wind, step by step."""
        if not (charge := problem.site.tariff.demand_charge_per_kw):
            return cls([math.inf] * len(net_kw), 0.0)
        paid_kw = [kw for kw, steps in problem.billing_periods for _ in steps]
        levels_kw = paid_kw if _can_hold(problem, pool, net_kw, paid_kw) else _raised(problem, pool, net_kw, paid_kw)
        steps = zip(problem.steps, net_kw, levels_kw, strict=True)
        hours = sum(step.hours for step, kw, level_kw in steps if kw > level_kw)
        return cls(levels_kw, charge / max(hours, problem.steps[0].hours))


def _raised(problem: Problem, pool: Pool, net_kw: Sequence[float], paid_kw: Sequence[float]) -> list[float]:
    """To the least level that can be held."""
    low_kw, high_kw = min(paid_kw), max(net_kw)
    for _ in range(HALVINGS):
        middle_kw = (low_kw + high_kw) / 2
        holds = _can_hold(problem, pool, net_kw, [max(kw, middle_kw) for kw in paid_kw])
        low_kw, high_kw = (low_kw, middle_kw) if holds else (middle_kw, high_kw)
    return [max(kw, high_kw) for kw in paid_kw]


def _can_hold(problem: Problem, pool: Pool, net_kw: Sequence[float], levels_kw: Sequence[float]) -> bool:
    """If the batteries do nothing but shave the peak."""
    stored_kwh = pool.stored_kwh
    for step, kw, level_kw in zip(problem.steps, net_kw, levels_kw, strict=True):
        given_kw = 0.0 if step.islanded else max(kw - level_kw, -pool.most_charge_kw)
        stored_kwh = min(stored_kwh - step.hours * max(given_kw, pool.round_trip * given_kw), pool.full_kwh)
        if stored_kwh < 0 or given_kw > pool.most_kw:
            return False
    return True
