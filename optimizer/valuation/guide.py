"""What the dynamic program would have the batteries do in the first step."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from optimizer.energy_value import Aim, Guide
from optimizer.problem import Problem
from optimizer.valuation.merit_order import TIE
from optimizer.valuation.peak import Peak
from optimizer.valuation.stage import Stage

ANY_SUPPLY = (-math.inf, math.inf)
ROUNDING_KW = 1e-6


def guide_of(problem: Problem, stage: Stage, flexible_kw: float, peak: Peak) -> Guide | None:
    """None where the step has more to decide than one bus and one price for each source can say."""
    step, batteries = problem.steps[0], problem.free_batteries
    is_pinned = any(problem.pin(battery.name, "ref_kw", 0) is not None for battery in batteries)
    if step.islanded or step.handover or step.export_price > step.import_price or is_pinned:
        return None
    if len(problem.network.parts) > 1:
        return None
    stage, aims = _as_expected(stage, problem.probabilities[0]), {}
    for state in problem.probabilities[0]:
        load_kw = problem.load_share(0, state) * problem.network.nominal_load_kw + sum(step.loads_kw.values())
        aims[state] = _aim(stage, state, load_kw + flexible_kw)
    if not any(battery.balancing for battery in batteries):
        # One power must serve in every state, and the plan finds the best between theirs.
        powers_kw = [kw for state, aim in aims.items() if not problem.is_extreme(0, state) for kw in aim.battery_kw]
        aims = dict.fromkeys(aims, Aim((min(powers_kw), max(powers_kw)), ANY_SUPPLY))
    return Guide(aims, _range_of_prices(problem), *_powers_at_the_meter_kw(problem, stage, peak))


def _as_expected(stage: Stage, chances: Mapping[int, float]) -> Stage:
    """Within the step its PV state is not known, and at night it does not even show."""
    expected = np.array(list(chances.values())) @ stage.worth[list(chances)]
    return replace(stage, worth=np.tile(expected, (len(stage.worth), 1)))


def _aim(stage: Stage, state: int, load_kw: float) -> Aim:
    """It leaves room for the losses, and for a flexible load that the plan runs at another time."""
    stored_kwh, starts_kw = np.array([stage.pool.stored_kwh]), stage.supply.starts_kw[state]
    kw = float(stage.battery_kw(np.array([load_kw]), stored_kwh)[state, 0, 0])
    supply_kw = load_kw - kw
    below, above = np.searchsorted(starts_kw[1:], [supply_kw - ROUNDING_KW, supply_kw + ROUNDING_KW])
    least_kw, most_kw = stage.wanted_kw(stage.supply.prices[[below, above]], stored_kwh)[state, :, 0].tolist()
    return Aim((min(least_kw, kw), max(most_kw, kw)), ANY_SUPPLY if below == above else (supply_kw, supply_kw))


def _range_of_prices(problem: Problem) -> float:
    """No error about when to buy or sell costs more, so a plan that gains more by its own way has another reason."""
    connected = [step for step in problem.steps if not step.islanded]
    prices = [0.0, *(price for step in connected for price in (step.import_price, step.export_price))]
    return max(prices) - min(prices)


def _powers_at_the_meter_kw(problem: Problem, stage: Stage, peak: Peak) -> list[float]:
    step = problem.steps[0]
    prices = np.array([step.export_price - TIE, step.import_price + TIE, step.import_price + TIE + peak.price_per_kwh])
    powers_kw: list[float] = stage.wanted_kw(prices, np.array([stage.pool.stored_kwh]))[0, :, 0].tolist()
    return powers_kw
