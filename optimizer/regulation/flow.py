"""An AC power flow with droop, and how its solution moves when the injections do."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from config.network import Network
from optimizer.arrays import Complexes, Reals

MISMATCH_PU = 1e-8
MOST_NEWTON_STEPS = 12
# Below this the equations have a second, meaningless solution.
COLLAPSE_PU = 0.5
SMALL = 1e-6


@dataclass(frozen=True)
class Case:
    """Bus by bus, the injection is `kva - kw_per_hz * hz - j * kvar_per_pu * vm`, where `hz` is a change."""

    kva: Complexes
    kw_per_hz: Reals
    kvar_per_pu: Reals
    # Branch by branch.
    ratios: Reals
    # Every series impedance is so many times that of the network's file.
    impedance_factor: float
    # None in an island.
    grid_pu: float | None


@dataclass(frozen=True)
class State:
    """The last axis of `x` has the angles, the magnitudes, the change of frequency, and the grid's kW and kvar."""

    x: Reals

    @property
    def vm_pu(self) -> Reals:
        return self.x[..., (self.x.shape[-1] - 3) // 2 : -3]

    @property
    def voltages(self) -> Complexes:
        return np.asarray(self.vm_pu * np.exp(1j * self.x[..., : self.vm_pu.shape[-1]]))

    @property
    def hz(self) -> Reals:
        return self.x[..., -3]

    @property
    def grid_kva(self) -> Complexes:
        return self.x[..., -2] + 1j * self.x[..., -1]


@dataclass(frozen=True)
class Solution:
    case: Case
    state: State
    jacobian: SuperLU

    def changes(self, injected_kva: Complexes) -> Reals:
        """To first order, a row of changes in `x` for each row of injections."""
        others = np.zeros((len(injected_kva), 3))
        return np.asarray(self.jacobian.solve(np.hstack([injected_kva.real, injected_kva.imag, others]).T)).T

    def gradients(self, indices: list[int]) -> tuple[Complexes, Reals]:
        """How each of these entries of `x` moves: by the kW and kvar at each bus, and by the grid's voltage."""
        count = len(self.case.kva)
        picked = np.zeros((len(self.state.x), len(indices)))
        picked[indices, range(len(indices))] = 1
        rows = self.jacobian.solve(picked, trans="T").T  # type: ignore[call-overload]
        return rows[:, :count] + 1j * rows[:, count:-3], rows[:, -2]


class Flow:
    def __init__(self, network: Network, grid_bus: int) -> None:
        index, branches = network.bus_index, network.branches
        self.count, self.grid = len(network.buses), index[grid_bus]
        self._from = np.array([index[branch.from_bus] for branch in branches], dtype=np.intp)
        self._to = np.array([index[branch.to_bus] for branch in branches], dtype=np.intp)
        self._series = network.base_kva / np.array([complex(branch.r_pu, branch.x_pu) for branch in branches])
        self._charging = 0.5j * network.base_kva * np.array([branch.b_pu for branch in branches])
        self._shift = np.exp(1j * np.radians([branch.shift_deg for branch in branches]))
        self._shunts = np.array([complex(bus.shunt_kw, -bus.shunt_kvar) for bus in network.buses])
        self._buses = np.arange(self.count)
        self._rows = np.concatenate([self._from, self._from, self._to, self._to, self._buses])
        self._columns = np.concatenate([self._from, self._to, self._from, self._to, self._buses])
        self._tolerance_kva = MISMATCH_PU * network.base_kva + 1e-13 * np.abs(self._series).max(initial=0)
        angles = network.no_load_angles_deg(grid_bus)
        flat = [np.radians([angles[bus.number] for bus in network.buses]), np.ones(self.count), np.zeros(3)]
        self.flat = State(np.concatenate(flat))

    def solve(self, case: Case, start: State) -> Solution | None:
        """None if there is no steady state."""
        state = start
        for _ in range(MOST_NEWTON_STEPS):
            try:
                jacobian = splu(self._jacobian(case, state))
            except RuntimeError:  # singular
                return None
            state = State(state.x - jacobian.solve(self._mismatch(case, state)))
            if not state.vm_pu.min() > COLLAPSE_PU:
                return None
            if np.abs(self._mismatch(case, state)).max() < self._tolerance_kva:
                return Solution(case, state, jacobian)
        return None

    def branch_kva(self, case: Case, state: State) -> Complexes:
        """What enters each branch at its from end, and then at its to end."""
        voltages, (ff, ft, tf, tt) = state.voltages, self._branch_admittances(case)
        sending, receiving = voltages[..., self._from], voltages[..., self._to]
        ends = [sending * np.conj(ff * sending + ft * receiving), receiving * np.conj(tf * sending + tt * receiving)]
        return np.concatenate(ends, axis=-1)

    def injections_like_more_impedance(self, solution: Solution) -> Complexes:
        """Those that move the state as one more unit of the impedance factor would."""
        case, state = solution.case, solution.state
        longer = replace(case, impedance_factor=case.impedance_factor + SMALL)
        return (self._drawn(self._pairs(case, state)) - self._drawn(self._pairs(longer, state))) / SMALL

    def _branch_admittances(self, case: Case) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        series, turns = self._series / case.impedance_factor, case.ratios * self._shift
        own = series + self._charging
        return own / case.ratios**2, -series / np.conj(turns), -series / turns, own

    def _pairs(self, case: Case, state: State) -> Complexes:
        """For each entry of the admittance matrix, its part of the power that its row's bus sends out."""
        admittances, voltages = np.concatenate([*self._branch_admittances(case), self._shunts]), state.voltages
        return np.asarray(voltages[self._rows] * np.conj(admittances * voltages[self._columns]))

    def _drawn(self, pairs: Complexes) -> Complexes:
        return np.bincount(self._rows, pairs.real) + 1j * np.bincount(self._rows, pairs.imag)

    def _mismatch(self, case: Case, state: State) -> Reals:
        injected = case.kva - case.kw_per_hz * state.hz - 1j * case.kvar_per_pu * state.vm_pu
        injected[self.grid] += state.grid_kva
        lacking = self._drawn(self._pairs(case, state)) - injected
        # The grid holds the voltage and the frequency, or else gives nothing.
        held = state.x[-2:] if case.grid_pu is None else [state.vm_pu[self.grid] - case.grid_pu, state.hz]
        return np.concatenate([lacking.real, lacking.imag, [state.x[self.grid] - self.flat.x[self.grid]], held])

    def _jacobian(self, case: Case, state: State) -> csc_array:
        n, buses, grid, vm = self.count, self._buses, self.grid, state.vm_pu
        pairs = self._pairs(case, state)
        drawn = self._drawn(pairs)
        rows, columns = np.concatenate([self._rows, buses]), np.concatenate([self._columns, buses])
        by_angle = 1j * np.concatenate([-pairs, drawn])
        by_magnitude = np.concatenate([pairs / vm[self._columns], drawn / vm + 1j * case.kvar_per_pu])
        hz, kw, kvar = 2 * n, 2 * n + 1, 2 * n + 2
        held = [kw, kvar] if case.grid_pu is None else [n + grid, hz]
        blocks = [
            (by_angle.real, rows, columns),
            (by_angle.imag, n + rows, columns),
            (by_magnitude.real, rows, n + columns),
            (by_magnitude.imag, n + rows, n + columns),
            (case.kw_per_hz, buses, np.full(n, hz)),
            ([-1, -1], [grid, n + grid], [kw, kvar]),
            ([1, 1, 1], [2 * n, 2 * n + 1, 2 * n + 2], [grid, *held]),
        ]
        values, at_rows, at_columns = (np.concatenate(part) for part in zip(*blocks, strict=True))
        return csc_array((values, (at_rows, at_columns)), shape=(2 * n + 3, 2 * n + 3))
