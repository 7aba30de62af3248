"""The steady state of the plant: an AC power flow in which droop shares the load.

It has its own bus-admittance form and shares no code with the planner, so that each is a check on the other.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from config.network import Branch, Network

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

MISMATCH_PU = 1e-10
MOST_NEWTON_STEPS = 25
# Below this no load would stay connected, and the equations have a second, meaningless solution.
COLLAPSE_PU = 0.5


@dataclass(frozen=True)
class DroopLine:
    """A unit's output, in kW or kvar: `at_zero - slope * x` within limits, x being Hz or p.u. of voltage."""

    at_zero: float
    slope: float
    low: float
    high: float


@dataclass(frozen=True)
class Former:
    bus: int
    active: DroopLine
    reactive: DroopLine


@dataclass(frozen=True)
class FlowCase:
    # Bus by bus, the power into the network of everything but the formers and the grids.
    injections_kva: tuple[complex, ...]
    ratios: tuple[float, ...]
    formers: tuple[Former, ...]
    # By the number of its bus, the voltage of each closed connection. An island has none.
    grids_pu: Mapping[int, float]
    # Inverters' curves. They share the load as formers do, but cannot form an island.
    backstops: tuple[Former, ...] = ()
    # Bus by bus, what switched capacitors give at 1 pu.
    shunts_kvar: tuple[float, ...] = ()


@dataclass(frozen=True)
class SteadyState:
    hz: float
    voltages_pu: Complexes
    formers_kva: tuple[complex, ...]
    # By the number of its bus, what each closed connection gives.
    grids_kva: Mapping[int, complex]
    backstops_kva: tuple[complex, ...]

    @property
    def grid_kva(self) -> complex:
        return sum(self.grids_kva.values(), 0j)


class Physics:
    """Of a network in one piece. Its closed connections are in phase."""

    def __init__(self, network: Network, reference_bus: int, nominal_hz: float) -> None:
        self._network, self._reference, self._nominal_hz = network, network.bus_index[reference_bus], nominal_hz
        angles = network.no_load_angles_deg(reference_bus)
        self._flat = np.exp(1j * np.radians([angles[bus.number] for bus in network.buses]))

    def solve(self, case: FlowCase) -> SteadyState | None:
        """None if there is no steady state: the network is dead."""
        islanded = not case.grids_pu
        if islanded and not case.formers:
            return None
        units, index = (*case.formers, *case.backstops), self._network.bus_index
        laws = [unit.active for unit in units] + [unit.reactive for unit in units]
        at_zero, slope, low, high = np.array([(d.at_zero, d.slope, d.low, d.high) for d in laws]).reshape(-1, 4).T
        buses = np.array([index[unit.bus] for unit in units], dtype=np.intp)
        admittance = self._admittance_kva(case.ratios)
        if case.shunts_kvar:
            admittance += 1j * np.diag(case.shunts_kvar)
        # A unit at a limit stays there, and the others share the rest. One changes a pass, so that passes end.
        at_nominal = np.clip(at_zero - slope * np.repeat([self._nominal_hz, 1], len(units)), low, high)
        is_backstop = np.tile(np.arange(len(units)) >= len(case.formers), 2)
        pinned = np.where(is_backstop, at_nominal, np.nan)
        for _ in range(4 * len(laws) + 1):
            free = np.isnan(pinned)
            if islanded and not all(half.any() for half in np.split(free, 2)):
                return None
            state = self._newton(case, admittance, buses, np.where(free, at_zero, pinned), free * slope)
            if state is None:
                return None
            wanted = at_zero - slope * np.r_[np.full(len(buses), state.hz), np.abs(state.voltages_pu[buses])]
            allowed = np.clip(wanted, low, high)
            error = np.abs(np.where(free, wanted, pinned) - allowed) / np.maximum(high - low, 1e-9)
            if not (error > 1e-9).any():
                return state
            worst = int(np.argmax(error))
            pinned[worst] = allowed[worst] if free[worst] else np.nan
            alike = np.arange(len(laws)) // len(units) == worst // len(units)
            if islanded and not np.isnan(pinned[alike]).any():
                # The last free unit has reached a limit, so the backstops that can go further take over.
                can_go_on = pinned > low if wanted[worst] < allowed[worst] else pinned < high
                pinned[alike & is_backstop & can_go_on] = np.nan
        return None

    def into_branch_kva(self, branch: int, bus: int, case: FlowCase, state: SteadyState) -> complex:
        """By the branch's index, and the number of the bus at one of its ends."""
        alone = self._of_branches_kva([(self._network.branches[branch], case.ratios[branch])])
        at = self._network.bus_index[bus]
        return complex(state.voltages_pu[at] * np.conj(alone[at] @ state.voltages_pu))

    def _admittance_kva(self, ratios: tuple[float, ...]) -> Complexes:
        shunts = np.diag([complex(bus.shunt_kw, -bus.shunt_kvar) for bus in self._network.buses])
        return shunts + self._of_branches_kva(zip(self._network.branches, ratios, strict=True))

    def _of_branches_kva(self, with_ratios: Iterable[tuple[Branch, float]]) -> Complexes:
        network, index = self._network, self._network.bus_index
        matrix = np.zeros((len(index), len(index)), complex)
        for branch, ratio in with_ratios:
            i, j = index[branch.from_bus], index[branch.to_bus]
            series = network.base_kva / complex(branch.r_pu, branch.x_pu)
            own = series + 0.5j * branch.b_pu * network.base_kva
            turns = ratio * np.exp(1j * np.radians(branch.shift_deg))
            matrix[i, i] += own / ratio**2
            matrix[j, j] += own
            matrix[i, j] -= series / np.conj(turns)
            matrix[j, i] -= series / turns
        return matrix

    def _newton(
        self, case: FlowCase, admittance: Complexes, buses: NDArray[np.intp], at_zero: Reals, slope: Reals
    ) -> SteadyState | None:
        count, grids = len(self._flat), [self._network.bus_index[bus] for bus in case.grids_pu]
        (p_zero, q_zero), (p_slope, q_slope) = np.split(at_zero, 2), np.split(slope, 2)
        va, vm, hz = np.angle(self._flat), np.full(count, max(case.grids_pu.values(), default=1.0)), self._nominal_hz
        vm[grids] = list(case.grids_pu.values())
        # The unknowns are angles, magnitudes and frequency. A grid fixes its own, and an island only one angle.
        held = [*grids, *(count + grid for grid in grids)]
        fixed = [*held, 2 * count] if grids else [self._reference]
        unknowns = np.delete(np.arange(2 * count + 1), fixed)
        equations = np.delete(np.arange(2 * count), held)
        tolerance = MISMATCH_PU * self._network.base_kva + 1e-14 * np.abs(admittance).max()
        for _ in range(MOST_NEWTON_STEPS):
            voltage = vm * np.exp(1j * va)
            outputs = p_zero - p_slope * hz + 1j * (q_zero - q_slope * vm[buses])
            pairs = voltage[:, None] * np.conj(admittance * voltage)
            drawn = pairs.sum(axis=1)
            lacking = drawn - np.array(case.injections_kva)
            np.subtract.at(lacking, buses, outputs)
            mismatch = np.r_[lacking.real, lacking.imag][equations]
            if np.abs(mismatch).max(initial=0) < tolerance:
                exchange = dict(zip(case.grids_pu, lacking[grids].tolist(), strict=True))
                formers_kva, backstops_kva = (tuple(part.tolist()) for part in np.split(outputs, [len(case.formers)]))
                return SteadyState(float(hz), voltage, formers_kva, exchange, backstops_kva)
            by_magnitude = (pairs + np.diag(drawn)) / vm + 1j * np.diag(np.bincount(buses, q_slope, count))
            by_hz = np.bincount(buses, p_slope, count)[:, None]
            jacobian = np.hstack([1j * (np.diag(drawn) - pairs), by_magnitude, by_hz])
            step = np.zeros(2 * count + 1)
            try:
                square = np.vstack([jacobian.real, jacobian.imag])[np.ix_(equations, unknowns)]
                step[unknowns] = np.linalg.solve(square, -mismatch)
            except np.linalg.LinAlgError:
                return None
            va, vm, hz = va + step[:count], vm + step[count:-1], hz + step[-1]
            if not vm.min() > COLLAPSE_PU:
                return None
        return None
