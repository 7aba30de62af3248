"""The planner against Bonmin's costs, pandapower's power flow and random sites."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandapower
import pytest

from tests.oracle import pandapower_net, voltages
from tests.random_sites import random_problem
from tests.sites import CASES, case, solve, with_steps

BEST = {name: cost for name, cost in json.loads((CASES / "best_costs.json").read_text()).items() if cost}


@cache
def solved(name):
    return solve(case(name))


@pytest.mark.parametrize("name", BEST)
def test_cost_is_within_a_thousandth_of_bonmins(name):
    plan = solved(name)
    assert plan.status == "feasible"
    assert plan.verdict.residual_pu <= 1e-6
    assert plan.verdict.expected_cost <= BEST[name] * 1.001
    if name != "nine-bus-island":  # there Bonmin's is a poor local optimum
        assert plan.verdict.expected_cost >= BEST[name] * 0.999


@pytest.mark.parametrize("name", ["nine-bus-island", "feeder33-low-voltage"])
def test_pandapower_gives_the_planned_voltages(name):
    problem, plan = case(name), solved(name)
    site, network = problem.site, problem.network
    for t in (0, 11):
        outcome, share = plan.steps[t].outcomes[-1], problem.steps[t].load_kw / network.nominal_load_kw
        injections = [-share * complex(bus.load_kw, bus.load_kvar) for bus in network.buses]
        for device in (*site.generators, *site.pvs):
            output = outcome.devices[device.name]
            injections[network.bus_index[device.bus]] += complex(output["kw"], output["kvar"])
        ratios = [branch.ratio for branch in network.branches]
        ratios[site.tap_changers[0].branches(network)[0]] += 0.0125 * outcome.devices["oltc"]["position"]
        net, root = pandapower_net(network, ratios, injections), network.bus_index[site.grids[0].bus]
        pandapower.create_ext_grid(net, root, vm_pu=outcome.vm_pu[root])
        planned = np.array(outcome.vm_pu) * np.exp(1j * np.radians(outcome.va_deg))
        assert voltages(net) == pytest.approx(planned, abs=1e-6)
        assert 1000 * net.res_ext_grid.p_mw[0] == pytest.approx(outcome.devices["grid"]["kw"], abs=0.01)


def test_the_papers_findings():
    assert solved("nine-bus").verdict.expected_tap_changes == 0
    assert solved("nine-bus-free-taps").verdict.expected_tap_changes > 3
    assert solved("nine-bus-connected").verdict.expected_cost < solved("nine-bus").verdict.expected_cost


def test_an_islands_expected_frequency_is_nominal():
    outcomes = solved("nine-bus-island").steps[0].outcomes
    assert max(o.frequency_hz for o in outcomes) - min(o.frequency_hz for o in outcomes) > 0.2
    assert sum(o.probability * o.frequency_hz for o in outcomes) == pytest.approx(60)
    assert outcomes[0].devices["gas"]["ref_hz"] == pytest.approx(60)


@pytest.mark.parametrize("seed", range(23, 33))
def test_a_site_that_is_feasible_by_construction_gets_a_verified_plan(seed):
    assert solve(random_problem(seed)).status == "feasible"


def test_nodal_prices_are_the_cost_of_more_load():
    problem = case("feeder33-meshed")
    problem = replace(problem, steps=problem.steps[:1])
    network, share = problem.network, problem.steps[0].load_kw / problem.network.nominal_load_kw
    plan, far = solve(problem), network.bus_index[33]
    buses = list(network.buses)
    buses[far] = replace(buses[far], load_kw=buses[far].load_kw + 2 / share)
    more = with_steps(
        replace(problem, network=replace(network, buses=tuple(buses))), load_kw=problem.steps[0].load_kw + 2
    )
    per_kwh = (solve(more).verdict.expected_cost - plan.verdict.expected_cost) / (2 * 0.25)
    outcomes = plan.steps[0].outcomes
    assert sum(o.probability * o.price_per_kwh[far] for o in outcomes) == pytest.approx(per_kwh, rel=0.005)
    assert outcomes[0].price_per_kwh[network.bus_index[34]] == pytest.approx(0.0976)
    assert per_kwh > 0.0976 * 1.01


@pytest.mark.parametrize("factor", [1, 4])
def test_an_overload_says_what_fails_where_when_and_by_how_much(factor):
    problem = case("nine-bus-overload")
    plan = solve(replace(problem, steps=tuple(replace(s, load_kw=factor * s.load_kw) for s in problem.steps)))
    assert (plan.status, len(plan.steps)) == ("infeasible", 12)
    short = [v for v in plan.verdict.violations if v.limit == "power shortfall" and (v.step, v.pv_state) == (8, 0)]
    # The island's units give 4400 kW, and the sun has set.
    assert sum(v.amount for v in short) >= 0.98 * (factor * 5769.7 - 4400)
    assert sum(v.amount for v in short) <= 1.1 * (factor * 5769.7 - 4400)
    assert short[0].time == problem.steps[8].time
