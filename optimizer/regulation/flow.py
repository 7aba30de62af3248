"""An AC power flow with droop, and how its solution moves when the injections do."""

from collections.abc import Sequence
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
    # For each connection. None where it is open.
    grids_pu: tuple[float | None, ...]
    # By how much each connection leads the first closed one, beyond the transformers' shifts.
    grids_rad: Reals | float = 0.0


@dataclass(frozen=True)
class State:
    """The last axis of `x` has the angles, the magnitudes, the change of frequency, and the grids' kW and kvar."""

    x: Reals
    buses: int

    @property
    def vm_pu(self) -> Reals:
        return self.x[..., self.buses : 2 * self.buses]

    @property
    def voltages(self) -> Complexes:
        return np.asarray(self.vm_pu * np.exp(1j * self.x[..., : self.buses]))

    @property
    def hz(self) -> Reals:
        return self.x[..., 2 * self.buses]

    @property
    def grids_kva(self) -> Complexes:
        return self.x[..., 2 * self.buses + 1 :: 2] + 1j * self.x[..., 2 * self.buses + 2 :: 2]

    def plus(self, change: Reals) -> "State":
        return State(self.x + change, self.buses)


@dataclass(frozen=True)
class Solution:
    case: Case
    state: State
    jacobian: SuperLU

    def changes(self, injected_kva: Complexes) -> Reals:
        """To first order, a row of changes in `x` for each row of injections."""
        others = np.zeros((len(injected_kva), 1 + 2 * len(self.case.grids_pu)))
        return np.asarray(self.jacobian.solve(np.hstack([injected_kva.real, injected_kva.imag, others]).T)).T

    def gradients(self, indices: list[int]) -> tuple[Complexes, Reals]:
        """How each of these entries of `x` moves: by each bus's kW and kvar, and by each grid's voltage and lead."""
        count = len(self.case.kva)
        picked = np.zeros((len(self.state.x), len(indices)))
        picked[indices, range(len(indices))] = 1
        rows = self.jacobian.solve(picked, trans="T").T  # type: ignore[call-overload]
        return rows[:, :count] + 1j * rows[:, count : 2 * count], rows[:, 2 * count + 1 :]


class Flow:
    """Of a network in one piece. An off-grid site has one connection that is always open."""

    def __init__(self, network: Network, grid_buses: Sequence[int]) -> None:
        index, branches = network.bus_index, network.branches
        self.count, self._grids = len(network.buses), np.array([index[bus] for bus in grid_buses])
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
        angles = network.no_load_angles_deg(grid_buses[0])
        flat = [np.radians([angles[bus.number] for bus in network.buses]), np.ones(self.count)]
        self.flat = State(np.concatenate([*flat, np.zeros(1 + 2 * len(grid_buses))]), self.count)

    def kw_index(self, grid: int) -> int:
        """In a state's `x`. The kvar come next."""
        return 2 * self.count + 1 + 2 * grid

    def solve(self, case: Case, start: State) -> Solution | None:
        """None if there is no steady state."""
        state = start
        for _ in range(MOST_NEWTON_STEPS):
            try:
                jacobian = splu(self._jacobian(case, state))
            except RuntimeError:  # singular
                return None
            state = state.plus(-jacobian.solve(self._mismatch(case, state)))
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
        injected[self._grids] += state.grids_kva
        lacking = self._drawn(self._pairs(case, state)) - injected
        held = [sum(sign * state.x[at] for at, sign in terms.items()) - value for terms, value in self._held(case)]
        return np.concatenate([lacking.real, lacking.imag, held])

    def _held(self, case: Case) -> list[tuple[dict[int, int], float]]:
        """The equations beside the balances, each as signs by places in `x`, and their sum.

        One angle is given. A closed connection holds its voltage, and the frequency or its phase to the first.
        """
        flat, first = self.flat.x, None
        held = [({self._grids[0]: 1}, flat[self._grids[0]])]
        leads = np.broadcast_to(case.grids_rad, len(self._grids))
        for grid, (bus, vm_pu) in enumerate(zip(self._grids.tolist(), case.grids_pu, strict=True)):
            if vm_pu is None:
                held += [({self.kw_index(grid): 1}, 0.0), ({self.kw_index(grid) + 1: 1}, 0.0)]
            elif first is None:
                first = bus
                held += [({self.count + bus: 1}, vm_pu), ({2 * self.count: 1}, 0.0)]
            else:
                held += [({self.count + bus: 1}, vm_pu), ({bus: 1, first: -1}, flat[bus] - flat[first] + leads[grid])]
        return held

    def _jacobian(self, case: Case, state: State) -> csc_array:
        n, buses, grids, vm = self.count, self._buses, self._grids, state.vm_pu
        pairs = self._pairs(case, state)
        drawn = self._drawn(pairs)
        rows, columns = np.concatenate([self._rows, buses]), np.concatenate([self._columns, buses])
        by_angle = 1j * np.concatenate([-pairs, drawn])
        by_magnitude = np.concatenate([pairs / vm[self._columns], drawn / vm + 1j * case.kvar_per_pu])
        hz, kw, size = 2 * n, np.arange(2 * n + 1, len(state.x), 2), len(state.x)
        held = [(sign, row, at) for row, (terms, _) in enumerate(self._held(case), 2 * n) for at, sign in terms.items()]
        blocks = [
            (by_angle.real, rows, columns),
            (by_angle.imag, n + rows, columns),
            (by_magnitude.real, rows, n + columns),
            (by_magnitude.imag, n + rows, n + columns),
            (case.kw_per_hz, buses, np.full(n, hz)),
            (np.full(2 * len(grids), -1), np.r_[grids, n + grids], np.r_[kw, kw + 1]),
            tuple(zip(*held, strict=True)),
        ]
        values, at_rows, at_columns = (np.concatenate(part) for part in zip(*blocks, strict=True))
        return csc_array((values, (at_rows, at_columns)), shape=(size, size))
