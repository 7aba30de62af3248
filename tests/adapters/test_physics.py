"""The simulator's power flow against pandapower's."""

import numpy as np
import pandapower
import pytest

from adapters.physics import DroopLine, FlowCase, Former, Physics
from tests.oracle import pandapower_net, voltages
from tests.sites import case


def former(bus, ref_kw, kw_per_hz, max_kw=9000, max_kvar=9000):
    return Former(
        bus, DroopLine(ref_kw + 60 * kw_per_hz, kw_per_hz, 0, max_kw), DroopLine(30_300, 30_000, -max_kvar, max_kvar)
    )


def setting(name):
    problem = case(name)
    network = problem.network
    ratios = [branch.ratio for branch in network.branches]
    ratios[problem.site.tap_changers[0].branches(network)[0]] -= 0.025
    loads = tuple(-0.8 * complex(bus.load_kw, bus.load_kvar) for bus in network.buses)
    return problem.site, network, Physics(network, problem.site.grids[0].bus, 60), loads, tuple(ratios)


@pytest.mark.parametrize("name", ["nine-bus", "feeder33-meshed"])
def test_connected(name):
    site, network, physics, loads, ratios = setting(name)
    bus = site.generators[0].bus
    state = physics.solve(FlowCase(loads, ratios, (former(bus, 900, 1000),), {site.grids[0].bus: 1.02}))
    net, at = pandapower_net(network, ratios, loads), network.bus_index[bus]
    pandapower.create_ext_grid(net, network.bus_index[site.grids[0].bus], vm_pu=1.02)
    pandapower.create_gen(net, at, p_mw=0.9, vm_pu=abs(state.voltages_pu[at]))
    assert state.voltages_pu == pytest.approx(voltages(net), abs=1e-8)
    assert state.grid_kva == pytest.approx(1000 * complex(*net.res_ext_grid.loc[0]), abs=1e-4)
    # At that voltage, pandapower needs the kvar that the droop line gives.
    assert 1000 * net.res_gen.q_mvar[0] == pytest.approx(30_300 - 30_000 * abs(state.voltages_pu[at]), abs=1e-3)
    assert state.hz == 60


@pytest.mark.parametrize("name", ["nine-bus", "feeder33-meshed"])
def test_islanded_with_distributed_slack(name):
    site, network, physics, loads, ratios = setting(name)
    units = [(site.generators[0].bus, 1200, 1000), (site.generators[1].bus, 700, 400)]
    state = physics.solve(FlowCase(loads, ratios, tuple(former(*unit) for unit in units), {}))
    net, buses = pandapower_net(network, ratios, loads), [network.bus_index[bus] for bus, _, _ in units]
    for i, (at, (_, kw, kw_per_hz)) in enumerate(zip(buses, units, strict=True)):
        vm_pu = abs(state.voltages_pu[at])
        pandapower.create_gen(net, at, p_mw=kw / 1000, vm_pu=vm_pu, slack=i == 0, slack_weight=kw_per_hz)
    theirs = voltages(net, distributed_slack=True)
    turn = np.exp(1j * np.angle(state.voltages_pu[buses[0]]))
    assert state.voltages_pu == pytest.approx(theirs * turn, abs=1e-8)
    assert state.formers_kva == pytest.approx(1000 * (net.res_gen.p_mw + 1j * net.res_gen.q_mvar).to_numpy(), abs=1e-3)
    assert state.hz == pytest.approx(60 - (1000 * net.res_gen.p_mw[0] - 1200) / 1000)
    assert state.hz < 59.8


def test_a_unit_at_its_limit_leaves_the_rest_to_the_others():
    _, _, physics, loads, ratios = setting("nine-bus")
    state = physics.solve(FlowCase(loads, ratios, (former(2, 1200, 1000), former(3, 700, 400, 750, 3)), {}))
    assert state.formers_kva[1].real == 750
    assert abs(state.formers_kva[1].imag) == 3
    assert state.formers_kva[0].real == pytest.approx(1200 + 1000 * (60 - state.hz))


@pytest.mark.parametrize("formers", [(), (former(2, 1200, 1000, max_kw=2000),)])
def test_an_island_that_nothing_can_carry_is_dead(formers):
    _, _, physics, loads, ratios = setting("nine-bus")
    assert physics.solve(FlowCase(loads, ratios, formers, {})) is None
