"""What flows through each branch, given the voltages."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from config.network import Network
from config.site.site import Site
from optimizer.arrays import Reals

Complex = NDArray[np.complex128]


def branch_flows_kva(network: Network, voltage: Complex, ratio: NDArray[np.float64]) -> tuple[Complex, Complex]:
    """The power that enters each branch at its from end and at its to end, a row for each operating point."""
    branches, index = network.branches, network.bus_index
    shift = np.exp(1j * np.radians([b.shift_deg for b in branches]))
    sending = voltage[:, [index[b.from_bus] for b in branches]] / (ratio * shift)
    receiving = voltage[:, [index[b.to_bus] for b in branches]]
    series = (sending - receiving) / np.array([complex(b.r_pu, b.x_pu) for b in branches])
    charging = np.array([0.5j * b.b_pu for b in branches])
    return (
        network.base_kva * sending * np.conj(charging * sending + series),
        network.base_kva * receiving * np.conj(charging * receiving - series),
    )


def tap_ratios(site: Site, network: Network, taps: Sequence[Mapping[str, float]]) -> NDArray[np.float64]:
    """Each branch's ratio, a row for each set of positions."""
    ratio = np.tile([float(branch.ratio) for branch in network.branches], (len(taps), 1))
    for tap in site.tap_changers:
        ratio[:, tap.branches(network)] += np.array([[positions[tap.name]] for positions in taps]) * tap.step_pct / 100
    return ratio


def branch_loadings(site: Site, network: Network, voltage: Complex, taps: Mapping[str, float]) -> tuple[Reals, Reals]:
    """At one operating point: the kW that enter each branch, and its share of its rating, NaN where it has none."""
    (sent,), (received,) = branch_flows_kva(network, voltage[None], tap_ratios(site, network, [taps]))
    ratings = np.array([branch.rating_kva or np.nan for branch in network.branches])
    return sent.real, np.maximum(np.abs(sent), np.abs(received)) / ratings
