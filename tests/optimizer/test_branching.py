"""Windows of steps, the losses of switched loads, and choices that fail, against answers found by other means."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from config.network import Branch
from optimizer.causes import causes
from optimizer.model.nodes import Nodes
from optimizer.model.site import SiteModel
from optimizer.slr.highs import Highs
from optimizer.slr.iterate import Iterate
from optimizer.slr.secants import switching_losses
from tests.sites import case, lossless, solve, unit, verified, with_steps


def sheddable(name, **settings):
    breaker = {"priority": 2, "lost_load_cost_per_kwh": 1.0, "min_off_minutes": 0}
    return {"name": name, "bus": 2, "power_factor": 1.0} | breaker | settings


def with_line(problem, r_pu, x_pu):
    return replace(problem, network=replace(problem.network, branches=(Branch(1, 2, r_pu, x_pu, 0, None),)))


def test_a_long_commitment_costs_what_dynamic_programming_gives():
    """The unit is too large for the load, so the relaxation runs a fraction of it."""
    prices = np.random.default_rng(0).uniform(0.15, 0.4, 120).tolist()
    generator = unit(no_load_cost_per_hour=5, start_cost=8)
    if_off, if_on = 0.0, math.inf
    for price in prices:
        running = 5 + 100 * min(price, 0.2)
        if_off, if_on = min(if_off, if_on) + 100 * price, min(if_off + 8, if_on) + running
    plan = verified(lossless(prices, generator=[generator], horizon={"steps": 120}))
    assert plan.verdict.expected_cost == pytest.approx(min(if_off, if_on), rel=1e-3)


def test_an_island_serves_the_fullest_choice_of_many_loads_in_each_step():
    demands_kw = np.random.default_rng(0).uniform(20, 70, (16, 7))
    names = [f"load-{i}" for i in range(7)]
    problem = lossless([0] * 16, load_kw=0, islanded=range(16), generator=[unit()], load=list(map(sheddable, names)))
    steps = (
        replace(step, loads_kw=dict(zip(names, kw, strict=True)))
        for step, kw in zip(problem.steps, demands_kw.tolist(), strict=True)
    )
    totals_kw = demands_kw @ np.array(list(product((0, 1), repeat=7))).T
    served_kwh = np.where(totals_kw <= 200, totals_kw, 0).max(axis=1).sum()
    plan = verified(replace(problem, steps=tuple(steps)))
    least_cost = 0.2 * served_kwh + 1.0 * (demands_kw.sum() - served_kwh)
    assert least_cost - 1e-3 <= plan.verdict.expected_cost <= 1.02 * least_cost


def test_closing_a_breaker_adds_the_losses_of_its_current():
    """100 kW at a power factor of 0.8 are 0.125 pu of current, which loses 0.125² times 0.04 pu: 0.625 kW."""
    problem = lossless([0.1], load_kw=0, load=[sheddable("pump", power_factor=0.8)])
    problem = with_line(with_steps(problem, loads_kw={"pump": 100}), 0.04, 0.01)
    nodes = Nodes(problem)
    site = SiteModel(problem, nodes)
    program = site.program(problem, nodes)
    no_load = np.array([[float(given.kind == "vm") for given in program.circuit.inputs]])
    iterate = Iterate(program, site.flow, no_load, site.flow.flat_start(), lambda: math.inf, Highs())
    losses = switching_losses(program, iterate.rows, iterate.loss_curvatures(), iterate.x)
    closed = np.where(program.switched, program.lower, 0)
    assert losses(iterate.x)[0] == 0
    assert losses(closed)[0] * program.circuit.base_kva == pytest.approx(0.625)


def test_a_load_that_would_collapse_the_voltage_is_shed():
    """The line carries at most V² / 2X = 500 kW at any voltage, and 392 kW at 0.9 pu."""
    loads = [sheddable("small"), sheddable("large")]
    problem = with_steps(lossless([0.1] * 2, load_kw=50, load=loads), loads_kw={"small": 200, "large": 700})
    plan = verified(with_line(problem, 0, 1.0))
    assert plan.verdict.expected_cost == pytest.approx(2 * (0.1 * 250 + 1.0 * 700))


def test_far_too_much_load_is_a_shortfall_whether_or_not_some_can_be_shed():
    """It would collapse the voltage, but the unit's 200 kW are the cause."""
    island = lossless([0], load_kw=3000, islanded=[0], generator=[unit(bus=1)], load=[sheddable("pump")])
    problem = with_line(with_steps(island, loads_kw={"pump": 50}), 0, 0.3)
    assert causes(problem, solve(problem))[0].startswith(
        "The load and the losses exceed what can be supplied by 2800 kW"
    )


def test_a_lower_pv_limit_lets_one_unit_carry_the_island():
    """The tangents call for the diesel as well, which costs 13% more."""
    plan = verified(case("nine-bus-island"))
    assert not any(step.outcomes[0].devices["diesel"]["on"] for step in plan.steps)


def test_banshee_sheds_no_more_than_it_must():
    """The units and the dullest sun give 7925 kW, and the battery makes up for most of the losses."""
    problem = case("banshee-island")
    served_kw = [
        sum(step.outcomes[0].devices[load.name]["kw"] for load in problem.site.loads)
        for step in verified(problem).steps
    ]
    assert np.mean(served_kw) > 6800 + 1125 - 100
