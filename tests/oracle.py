"""pandapower as an independent power flow."""

import numpy as np
import pandapower
from pandapower.converter.pypower import from_ppc


def pandapower_net(network, ratios, injections_kva):
    """The network with no source yet. Buses are numbered by their index."""
    index = network.bus_index
    buses = [
        [i, 1, -kva.real / 1000, -kva.imag / 1000, bus.shunt_kw / 1000, -bus.shunt_kvar / 1000, 1, 1, 0, 10, 1, 2, 0]
        for i, (bus, kva) in enumerate(zip(network.buses, injections_kva, strict=True))
    ]
    branches = [
        [index[b.from_bus], index[b.to_bus], b.r_pu, b.x_pu, b.b_pu, 9, 9, 9, ratio, b.shift_deg, 1, -360, 360]
        for b, ratio in zip(network.branches, ratios, strict=True)
    ]
    tables = {"bus": np.array(buses), "branch": np.array(branches), "gen": np.zeros((0, 21))}
    return from_ppc(tables | {"baseMVA": network.base_kva / 1000, "version": "2"})


def voltages(net, **options):
    pandapower.runpp(net, numba=False, trafo_model="pi", tolerance_mva=1e-10, max_iteration=50, **options)
    return (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()
