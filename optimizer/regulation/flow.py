"""An AC power flow with droop, and how its solution moves when the injections do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from config.network import Network
from optimizer.arrays import Complexes, Indices, Reals

MISMATCH_PU = 1e-8
MOST_NEWTON_STEPS = 14
# The Jacobian serves again while each step leaves less than this share of the mismatch.
STILL_FITS = 0.01
# Below this the equations have a second, meaningless solution.
COLLAPSE_PU = 0.5
SMALL = 1e-6
# Signs by places in a state's `x`, and the sum that they should give.
Equation = tuple[dict[int, int], float]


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
        self._layouts: dict[tuple[bool, ...], _Layout] = {}
        angles = network.no_load_angles_deg(grid_buses[0])
        flat = [np.radians([angles[bus.number] for bus in network.buses]), np.ones(self.count)]
        self.flat = State(np.concatenate([*flat, np.zeros(1 + 2 * len(grid_buses))]), self.count)

    def kw_index(self, grid: int) -> int:
        """In a state's `x`. The kvar come next."""
        return 2 * self.count + 1 + 2 * grid

    def solve(self, case: Case, start: State) -> Solution | None:
        """None if there is no steady state."""
        state, jacobian, worst = start, None, np.inf
        admittances, held = self._admittances(case), self._held(case)
        for _ in range(MOST_NEWTON_STEPS):
            pairs = self._pairs(admittances, state)
            mismatch = self._mismatch(case, state, pairs, held)
            worst_before, worst = worst, np.abs(mismatch).max()
            if jacobian and worst < self._tolerance_kva:
                return Solution(case, state, jacobian)
            if jacobian is None or worst > STILL_FITS * worst_before:
                try:
                    jacobian = splu(self._jacobian(case, state, pairs))
                except RuntimeError:  # singular
                    return None
            state = state.plus(-jacobian.solve(mismatch))
            if not state.vm_pu.min() > COLLAPSE_PU:
                return None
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
        return self._drawn(self._pairs(self._admittances(case) - self._admittances(longer), state)) / SMALL

    def _branch_admittances(self, case: Case) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        series, turns = self._series / case.impedance_factor, case.ratios * self._shift
        own = series + self._charging
        return own / case.ratios**2, -series / np.conj(turns), -series / turns, own

    def _admittances(self, case: Case) -> Complexes:
        """The entries of the admittance matrix."""
        return np.concatenate([*self._branch_admittances(case), self._shunts])

    def _pairs(self, admittances: Complexes, state: State) -> Complexes:
        """For each entry, its part of the power that its row's bus sends out."""
        voltages = state.voltages
        return np.asarray(voltages[self._rows] * np.conj(admittances * voltages[self._columns]))

    def _drawn(self, pairs: Complexes) -> Complexes:
        return np.bincount(self._rows, pairs.real) + 1j * np.bincount(self._rows, pairs.imag)

    def _mismatch(self, case: Case, state: State, pairs: Complexes, held: list[Equation]) -> Reals:
        injected = case.kva - case.kw_per_hz * state.hz - 1j * case.kvar_per_pu * state.vm_pu
        injected[self._grids] += state.grids_kva
        lacking = self._drawn(pairs) - injected
        missed = [sum(sign * state.x[at] for at, sign in terms.items()) - value for terms, value in held]
        return np.concatenate([lacking.real, lacking.imag, missed])

    def _held(self, case: Case) -> list[Equation]:
        """The equations beside the balances.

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

    def _jacobian(self, case: Case, state: State, pairs: Complexes) -> csc_array:
        drawn, vm = self._drawn(pairs), state.vm_pu
        by_angle = 1j * np.concatenate([-pairs, drawn])
        by_magnitude = np.concatenate([pairs / vm[self._columns], drawn / vm + 1j * case.kvar_per_pu])
        closed = tuple(vm_pu is not None for vm_pu in case.grids_pu)
        if closed not in self._layouts:
            self._layouts[closed] = self._layout(case)
        layout = self._layouts[closed]
        varying = [by_angle.real, by_angle.imag, by_magnitude.real, by_magnitude.imag, case.kw_per_hz]
        layout.matrix.data = np.bincount(layout.places, np.concatenate([*varying, layout.constants]))
        return layout.matrix

    def _layout(self, case: Case) -> "_Layout":
        n, buses, grids, size = self.count, self._buses, self._grids, len(self.flat.x)
        rows, columns = np.concatenate([self._rows, buses]), np.concatenate([self._columns, buses])
        hz, kw = 2 * n, np.arange(2 * n + 1, size, 2)
        held = [(sign, row, at) for row, (terms, _) in enumerate(self._held(case), 2 * n) for at, sign in terms.items()]
        signs, held_rows, held_columns = zip(*held, strict=True)
        at_rows = np.concatenate([rows, n + rows, rows, n + rows, buses, grids, n + grids, held_rows])
        at_columns = np.concatenate([columns, columns, n + columns, n + columns, [hz] * n, kw, kw + 1, held_columns])
        entries, places = np.unique(at_columns * size + at_rows, return_inverse=True)
        matrix = csc_array((np.ones(len(entries)), (entries % size, entries // size)), shape=(size, size))
        return _Layout(matrix, places, np.concatenate([np.full(2 * len(grids), -1.0), signs]))


@dataclass(frozen=True)
class _Layout:
    """Of the Jacobian, for one choice of closed connections. Finding it takes longer than factorising."""

    matrix: csc_array
    # Where each term goes among the matrix's entries. The constants come last.
    places: Indices
    constants: Reals
