"""The mathematics of a poll, against the simulator's own power flow and against sums on paper."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.physics import DroopLine, FlowCase, Former, Physics
from config.network import Branch, Bus, Network
from optimizer.regulation.correction import Move, correct
from optimizer.regulation.estimator import Doubt, Evidence, Infeed, estimate
from optimizer.regulation.flow import Case, Flow
from optimizer.regulation.prediction import Moment, Output, Predictor
from tests.sites import case, lossless

NINE_BUS = case("nine-bus")
NETWORK, GRID_BUS = NINE_BUS.network, NINE_BUS.site.grids[0].bus
LOADS = -np.array([complex(bus.load_kw, bus.load_kvar) for bus in NETWORK.buses])
RATIOS = np.array([branch.ratio for branch in NETWORK.branches], dtype=float)
FLOW = Flow(NETWORK, [GRID_BUS])


def truth(kva, factor=1.0, formers=(), grid_pu=1.0):
    case = FlowCase(tuple(kva), tuple(RATIOS), formers, {GRID_BUS: grid_pu} if grid_pu else {})
    return Physics(NETWORK.scaled(factor), GRID_BUS, 60).solve(case)


@pytest.mark.parametrize("grid_pu", [1.01, None], ids=["connected", "island"])
def test_the_flow_agrees_with_the_simulators(grid_pu):
    former = Former(2, DroopLine(1000 + 60 * 800, 800, -1e6, 1e6), DroopLine(30_000, 29_000, -1e6, 1e6))
    expected = truth(0.5 * LOADS, 1.2, (former,), grid_pu)
    at_former = np.arange(len(LOADS)) == NETWORK.bus_index[2]
    kva = 0.5 * LOADS + at_former * (1000 + 30_000j)
    state = FLOW.solve(Case(kva, 800.0 * at_former, 29_000.0 * at_former, RATIOS, 1.2, (grid_pu,)), FLOW.flat).state
    assert state.voltages == pytest.approx(expected.voltages_pu, abs=1e-7)
    assert (60 + state.hz, *state.grids_kva) == pytest.approx((expected.hz, expected.grid_kva), abs=1e-3)


def test_an_island_with_no_forming_unit_has_no_flow():
    none = np.zeros(len(LOADS))
    assert FLOW.solve(Case(LOADS, none, none, RATIOS, 1.0, (None,)), FLOW.flat) is None


@settings(max_examples=15)
@given(st.floats(0.75, 1.25), st.floats(0.4, 0.7))
def test_one_voltage_and_the_exchange_reveal_the_impedances_and_the_load(factor, share):
    true = truth(share * LOADS, factor)
    vm_pu, far = np.abs(true.voltages_pu), NETWORK.bus_index[9]
    doubts = [Doubt(dict(enumerate(0.5 * LOADS))), Doubt({0: 1}), Doubt({0: 1j})]
    exchange = true.grid_kva.real, true.grid_kva.imag
    evidence = Evidence(0.5 * LOADS, doubts, RATIOS, {far: vm_pu[far]}, [Infeed(*exchange, 1.0, 0.0)], islanded=False)
    found = estimate(FLOW, evidence, 1.0, NETWORK.nominal_load_kw, FLOW.flat)
    assert found.solution.case.impedance_factor == pytest.approx(factor, abs=0.01)
    assert found.vm_pu == pytest.approx(vm_pu, abs=5e-4)


def two_buses(load_kw, branch, exchange_kw=(-1000, 1000), outputs=None):
    """A predictor for a load at bus 2, and a moment in which two devices there give nothing."""
    network = Network(1000, (Bus(1, 0, 0, 0, 0, 0.9, 1.1), Bus(2, 100, 0, 0, 0, 0.95, 1.05)), (branch,))
    flow, kva, ratios = Flow(network, [1]), np.array([0, -load_kw], complex), np.ones(1)
    solution = flow.solve(Case(kva, np.zeros(2), np.zeros(2), ratios, 1.0, (1.0,)), flow.flat)
    evidence = Evidence(
        kva, [Doubt({0: 1})], ratios, {}, [Infeed(solution.state.grids_kva[0].real, None, 1.0, 0.0)], False
    )
    predictor = Predictor(
        lossless([1]).site, network, flow, estimate(flow, evidence, 1.0, 100, flow.flat), [exchange_kw], [1e6]
    )
    return predictor, {"now": Moment(outputs or dict.fromkeys("ab", Output(1, 0j, 0j)), (1.0,))}


LOSSLESS = Branch(1, 2, 0, 0.01, 0, None)
CHEAP, DEAR = Move("a", 1, 20, 1, ("now",)), Move("b", 1, 100, 10, ("now",))


@pytest.mark.parametrize(("import_kw", "expected"), [(120, [0, 0]), (90, [10, 0]), (50, [20, 30])])
def test_the_cheap_move_goes_first_and_none_is_made_without_need(import_kw, expected):
    predictor, moments = two_buses(100, LOSSLESS, (0, import_kw))
    assert correct(predictor, moments, [CHEAP, DEAR], {}).amounts == pytest.approx(expected, abs=0.01)


def test_a_branch_is_held_to_its_kva():
    predictor, moments = two_buses(100, replace(LOSSLESS, rating_kva=65), outputs={"a": Output(1, 0j, -25j)})
    (kw,) = correct(predictor, moments, [replace(CHEAP, most=100)], {}).amounts
    assert kw == pytest.approx(40, abs=0.15)  # 60, 25 and 65 make a right triangle


def test_kvar_lifts_a_voltage_to_its_limit():
    predictor, moments = two_buses(0, Branch(1, 2, 0, 1, 0, None), outputs={"a": Output(1, 0j, -80j)})
    (kvar,) = correct(predictor, moments, [Move("a", 1j, 100, 1, ("now",))], {}).amounts
    assert kvar == pytest.approx(80 - 1000 * 0.95 * 0.05, abs=0.02)  # Q = V (1 - V) / X


def test_a_devices_rating_weighs_more_than_the_import_limit():
    rated = {"a": Output(1, 0j, 0j, size_kw=15, kw_range=(0, 15))}
    predictor, moments = two_buses(100, LOSSLESS, (0, 50), rated)
    assert correct(predictor, moments, [CHEAP], {}).amounts == pytest.approx([15], abs=0.01)


def test_a_move_that_helps_later_may_not_break_a_limit_now():
    predictor, moments = two_buses(100, LOSSLESS, (95, 100))
    moments["soon"] = moments["now"].plus({"b": -4})
    (kw,) = correct(predictor, moments, [replace(CHEAP, moments=("now", "soon"))], {}).amounts
    assert kw == pytest.approx(4, abs=0.01)
