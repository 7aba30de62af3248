"""The charge on each billing period's highest import."""

from collections.abc import Sequence

from optimizer.plan import PlannedStep
from optimizer.problem import Problem


def demand_charge(problem: Problem, steps: Sequence[PlannedStep]) -> float:
    """What the plan adds to the peaks that are paid for in any case."""
    price, grids, cost = problem.site.tariff.demand_charge_per_kw, problem.site.grids, 0.0
    for paid_for_kw, period in problem.billing_periods if price else ():
        imports = [(o.imported_kw(grids), problem.peak_share(t, o.pv_state)) for t in period for o in steps[t].outcomes]
        peak_kw = max([paid_for_kw, *(kw for kw, share in imports if share == 1)])
        cost += price * (peak_kw - paid_for_kw + sum(share * max(kw - peak_kw, 0) for kw, share in imports))
    return cost
