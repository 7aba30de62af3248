"""The Pyomo model has the formulation's names, and its costs are the verifier's."""

import math
from dataclasses import replace

import pyomo.core as pyo
import pytest

from daemon.cli.commands.init import EXAMPLES
from daemon.cli.commands.plan import read_problem
from optimizer.model.nodes import Nodes
from optimizer.model.site import SiteModel
from optimizer.slr.search import Search
from optimizer.verify.plan import verify
from tests.sites import case, lossless, unit


def campus():
    problem = read_problem(EXAMPLES / "campus" / "site.toml", None, None)
    return replace(problem, steps=problem.steps[:8])


def built(problem):
    nodes = Nodes(problem)
    site = SiteModel(problem, nodes)
    return site, nodes, site.program(problem, nodes)


def test_blocks_variables_and_rules_have_names():
    model = built(lossless([0.1] * 3, generator=[unit(name="gas", min_up_minutes=120)]))[0].model.pyomo
    gas = model.generator["gas"]
    assert gas.on[2].name == "generator[gas].on[2]"
    assert gas.on[2].is_binary()
    assert str(gas.minimum_up_time[2].expr).split() == (
        ["generator[gas].start[1]", "+", "generator[gas].start[2]", "<=", "generator[gas].on[2]"]
    )
    assert model.grid["grid"].bought[0].name == "grid[grid].bought[0]"


def test_the_one_objective_has_costs_and_preferences_by_name():
    model = built(campus())[0].model.pyomo
    assert list(model.component_objects(pyo.Objective)) == [model.objective]
    costs = {("generator", "diesel", "start"), ("battery", "battery", "wear"), ("demand_charge", "peak")}
    assert costs <= set(model.cost)
    assert {("battery", "battery", "idle"), ("readiness", "later_energy")} <= set(model.preference)
    assert not set(model.cost) & set(model.preference)


def test_a_cycle_leaves_nothing_behind():
    problem = campus()
    site, nodes, first = built(problem)
    held = replace(problem, state=replace(problem.state, held=frozenset({"battery"})))
    assert site.program(held, nodes).rows.shape[0] > first.rows.shape[0]
    again = site.program(problem, nodes)
    assert (again.rows != first.rows).nnz == 0
    assert (again.cost.tolist(), again.upper.tolist()) == (first.cost.tolist(), first.upper.tolist())
    assert len(list(site.model.pyomo.component_data_objects(pyo.Constraint))) == first.rows.shape[0]


@pytest.mark.parametrize("make", [campus, lambda: case("nine-bus")])
def test_the_cost_part_alone_is_the_verifiers_net_cost(make):
    problem = make()
    site, nodes, program = built(problem)
    point = min(Search(program, site.flow, None, lambda: math.inf, 5e-4).points(), key=lambda point: point.rank)
    verdict = verify(problem, site.planned_steps(problem, nodes, point))
    model, x = site.model.pyomo, site.model.solution(point.x)
    for variable in model.component_data_objects(pyo.Var):
        variable.set_value(x[variable], skip_validation=True)
    cost, preference = (sum(map(pyo.value, part.values())) for part in (model.cost, model.preference))
    assert verdict.holds
    assert cost == pytest.approx(verdict.net_cost, rel=1e-6)
    assert cost / site.base_cost(problem) + preference == pytest.approx(point.cost)
