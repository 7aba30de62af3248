"""Switched capacitor banks, beside pandapower's power flow."""

from dataclasses import replace

import pandapower
import pytest

from config.devices.capacitor import CapacitorState
from config.network import Branch, Bus, Network
from optimizer.verify.plan import verify
from tests.oracle import pandapower_net, voltages
from tests.sites import lossless, verified, with_state, with_states

STAGE_KVAR = 20


def feeder(min_pu, cost_per_switching=1.0, steps=1):
    """Without the bank its far end is at 0.91 pu, and each stage adds about 0.016."""
    bank = {"name": "bank", "bus": 2, "kvar_per_stage": STAGE_KVAR, "stages": 5}
    problem = lossless([0.2] * steps, capacitor=[bank | {"cost_per_switching": cost_per_switching}])
    buses = Bus(1, 0, 0, 0, 0, 0.9, 1.1), Bus(2, 100, 60, 0, 0, min_pu, 1.1)
    return replace(problem, network=Network(1000, buses, (Branch(1, 2, 0.3, 0.8, 0, None),)))


def solved(network, stages):
    far = replace(network.buses[1], shunt_kvar=-stages * STAGE_KVAR)
    with_bank = replace(network, buses=(network.buses[0], far))
    net = pandapower_net(with_bank, [1.0], [0j, -100 - 60j])
    pandapower.create_ext_grid(net, 0)
    voltages(net)
    return net


def far_end_pu(network, stages):
    return solved(network, stages).res_bus.vm_pu[1]


def stages(plan):
    return [step.outcomes[0].devices["bank"]["stages_on"] for step in plan.steps]


@pytest.mark.parametrize("min_pu", [0.9, 0.935, 0.97])
def test_the_fewest_stages_that_hold_the_voltage_are_switched_on(min_pu):
    problem = feeder(min_pu)
    needed = next(on for on in range(6) if far_end_pu(problem.network, on) >= min_pu)
    plan = verified(problem)
    assert stages(plan) == [needed]
    assert plan.steps[0].outcomes[0].vm_pu[1] == pytest.approx(far_end_pu(problem.network, needed), abs=1e-6)
    import_kw = plan.steps[0].outcomes[0].devices["grid"]["kw"]
    assert plan.verdict.expected_cost == pytest.approx(0.2 * import_kw + needed)


@pytest.mark.parametrize("cost_per_switching", [0.01, 0.05, 0.2, 0.35, 1])
def test_stages_are_switched_to_save_losses_as_far_as_that_pays(cost_per_switching):
    problem = feeder(0.9, cost_per_switching, steps=3)
    costs = [0.6 * solved(problem.network, on).res_ext_grid.p_mw[0] * 1000 + cost_per_switching * on for on in range(6)]
    assert verified(problem).verdict.expected_cost == pytest.approx(min(costs), rel=5e-4)


def test_a_bank_that_takes_no_commands_stays_as_it_is():
    problem = with_states(feeder(0.9, cost_per_switching=0), bank=CapacitorState(1))
    held = with_state(problem, held=frozenset(["bank"]))
    assert stages(verified(held)) == [1]
    assert not verify(held, verified(problem).steps).holds
