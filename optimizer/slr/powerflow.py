"""Linearises the AC power flow of all nodes at once, and solves it for the voltages."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import SuperLU, splu

from optimizer.arrays import Complexes, Indices, Matrix, Reals
from optimizer.slr.program import Circuit

# Far from a solution a full Newton step can leave the region where a power flow means anything.
VOLTAGE_RANGE_PU = (0.5, 1.5)
BEYOND_LIMITS_PU = 0.1
LARGEST_ANGLE_STEP_RAD = 1.5
MOST_CHORD_STEPS = 5
CLOSE_ENOUGH_PU = 1e-4


@dataclass(frozen=True)
class Voltages:
    """A row for each node and a column for each bus. Angles are in radians."""

    vm: Reals
    va: Reals

    def moved(self, d_vm: Reals, d_va: Reals, vm_range: tuple[Reals, Reals]) -> "Voltages":
        largest = np.maximum(np.abs(d_va).max(axis=1, keepdims=True), LARGEST_ANGLE_STEP_RAD)
        return Voltages(np.clip(self.vm + d_vm, *vm_range), self.va + d_va * LARGEST_ANGLE_STEP_RAD / largest)


@dataclass(frozen=True)
class Linearisation:
    """The network's response to the inputs near `inputs`. The first axis is the node.

    Along the last axis, entry 0 is the value after one Newton step, and the rest are the slopes.
    """

    inputs: Reals
    voltages: Voltages
    # The largest mismatch at `voltages` among the balances that were solved for.
    mismatch: Reals
    vm: Reals
    va: Reals
    # What each relaxed balance needs from the devices at its bus.
    balances: Reals
    # The power into each rated end of a branch.
    flows: Complexes
    # For `PowerFlow.load_prices`: the factorised Jacobian, and the rated flows' slopes in the voltages.
    factors: "SuperLU[np.float64]"
    flow_slopes: tuple[Complexes, Complexes, Complexes]

    def step_to(self, inputs: Reals) -> Reals:
        """The column that turns any of the arrays into its prediction at `inputs`."""
        return np.hstack([np.ones((len(inputs), 1)), inputs - self.inputs])[:, :, None]


@dataclass(frozen=True)
class Prices:
    """What a change in each quantity of a Linearisation costs. For a flow, the real part of the product."""

    vm: Reals
    va: Reals
    balances: Reals
    flows: Complexes


class PowerFlow:
    """Each branch is two ends. The power into an end is `own * vm_near^2 + cross * V_near * conj(V_far)`.

    A bus has two unknowns, angle and magnitude. Where one of them is given, the power that the relaxed
    balance needs takes its place, so the system stays square and one sparse factorisation serves all nodes.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        network, base = circuit.network, circuit.base_kva
        branches, buses, index = network.branches, network.buses, network.bus_index
        sending = np.array([index[b.from_bus] for b in branches], dtype=np.intp)
        receiving = np.array([index[b.to_bus] for b in branches], dtype=np.intp)
        self.near, self.far = np.r_[sending, receiving], np.r_[receiving, sending]
        series = network.base_kva / base / np.array([complex(b.r_pu, b.x_pu) for b in branches])
        charging = network.base_kva / base * np.array([0.5j * b.b_pu for b in branches])
        shift = np.exp(1j * np.radians([b.shift_deg for b in branches]))
        self._own = np.tile(np.conj(series + charging), 2)
        self._cross = -np.conj(np.r_[series * shift, series / shift])
        self._ratio = np.array([b.ratio for b in branches], dtype=float)
        self._shunt = np.array([complex(b.shunt_kw, b.shunt_kvar) for b in buses]) / base
        self._load = np.array([complex(b.load_kw, b.load_kvar) for b in buses]) / base
        self._vm_limits = np.array([[bus.min_pu for bus in buses], [bus.max_pu for bus in buses]])
        ratings = np.tile([(b.rating_kva or 0) / base for b in branches], 2)
        self._rated = np.flatnonzero(ratings)
        self.ratings: Reals = ratings[self._rated]
        self.rated_branches: Indices = np.tile(np.arange(len(branches)), 2)[self._rated]
        ends = len(self.near)
        self._bus_of_end = csr_array((np.ones(ends), (self.near, np.arange(ends))), shape=(len(buses), ends))
        angles = network.no_load_angles_deg(*(buses[reference].number for reference in circuit.references))
        self._no_load_va = np.radians([angles[bus.number] for bus in buses])
        self._map_inputs()
        self._map_jacobian()

    def flat_start(self) -> Voltages:
        va = np.tile(self._no_load_va, (self.circuit.nodes, 1))
        return Voltages(np.ones_like(va), va)

    def voltages_at(self, point: Linearisation, inputs: Reals, beyond_limits_pu: float) -> Voltages:
        """As predicted, but no further than so much beyond their limits."""
        step, now = point.step_to(inputs), point.voltages
        d_vm, d_va = (point.vm @ step)[:, :, 0] - now.vm, (point.va @ step)[:, :, 0] - now.va
        return now.moved(d_vm, d_va, self._vm_range(beyond_limits_pu))

    def follow(self, load_shares: Reals, inputs: Reals, point: Linearisation, beyond_limits_pu: float) -> Linearisation:
        """Linearise at new inputs. Steps with the old factors first bring the predicted voltages close, cheaply."""
        voltages, last_size = self.voltages_at(point, inputs, beyond_limits_pu), np.full(len(inputs), np.inf)
        vm_range = self._vm_range(beyond_limits_pu)
        best = voltages
        for _ in range(MOST_CHORD_STEPS):
            own, cross, _ = self._ends(inputs, voltages)
            drawn = self._drawn(load_shares, inputs, voltages.vm, own + cross)
            equations = np.hstack([drawn.real, drawn.imag])
            equations[:, self._relaxed] = 0
            size = np.abs(equations).max(axis=1)
            closer = (size < last_size)[:, None]
            best = Voltages(np.where(closer, voltages.vm, best.vm), np.where(closer, voltages.va, best.va))
            if size.max() < CLOSE_ENOUGH_PU:
                break
            change = self._solve(point.factors, -equations[:, :, None], "N")[:, :, 0]
            change[:, self._relaxed] = 0
            d_va, d_vm = np.hsplit(change, 2)
            voltages, last_size = best.moved(d_vm, d_va, vm_range), np.minimum(size, last_size)
        return self.linearise(load_shares, inputs, best)

    def linearise(self, load_shares: Reals, inputs: Reals, guess: Voltages) -> Linearisation:
        held, (nodes, buses) = list(self.circuit.held), guess.vm.shape
        vm, va = guess.vm.copy(), guess.va.copy()
        vm[:, held] = inputs[:, self._vm_inputs]
        va[:, self._turned] = self._no_load_va[self._turned] + inputs[:, self._va_inputs]
        own, cross, ratio = self._ends(inputs, Voltages(vm, va))
        near_vm, far_vm = vm[:, self.near], vm[:, self.far]
        by_angle, by_near, by_far = 1j * cross, (2 * own + cross) / near_vm, cross / far_vm
        sending = np.arange(len(self.near)) < len(self._ratio)
        by_ratio = -(2 * own * sending + cross) / np.tile(ratio, 2)

        # Each end's power, and its slope in each input while the unknowns stand still.
        ends = np.zeros((nodes, len(self.near), 1 + inputs.shape[1]), dtype=complex)
        ends[:, :, 0] = own + cross
        for slope, (end, column) in zip((by_ratio, by_near, by_far, by_angle, -by_angle), self._direct, strict=True):
            ends[:, end, 1 + column] += slope[:, end]
        summed = self._bus_of_end @ ends.transpose(1, 0, 2).reshape(len(self.near), nodes * ends.shape[2])
        drawn = summed.reshape(buses, nodes, -1).transpose(1, 0, 2).astype(complex, order="C")
        drawn[:, :, 0] = self._drawn(load_shares, inputs, vm, own + cross)
        drawn[:, :, 1:] -= self._injection_per_input
        shunt, (at, switched) = self._shunts(inputs), np.nonzero(self._shunt_per_input)
        drawn[:, at, 1 + switched] -= 1j * vm[:, at] ** 2
        drawn[:, held, 1 + self._vm_inputs] += 2 * (shunt * vm)[:, held]

        derivatives = np.hstack([by_angle, -by_angle, by_near, by_far, 2 * shunt * vm])
        equations = np.concatenate([drawn.real, drawn.imag], axis=1)
        factors = self._factorise(derivatives)
        solved = self._solve(factors, -equations, "N")
        balances = solved[:, self._relaxed]
        solved[:, self._relaxed] = equations[:, self._relaxed] = 0
        d_va, d_vm = solved[:, :buses], solved[:, buses:]
        near, far = self.near[self._rated], self.far[self._rated]
        slopes = by_angle[:, self._rated], by_near[:, self._rated], by_far[:, self._rated]
        flows = ends[:, self._rated]
        for slope, change in zip(slopes, (d_va[:, near] - d_va[:, far], d_vm[:, near], d_vm[:, far]), strict=True):
            flows += slope[:, :, None] * change
        d_vm[:, held, 1 + self._vm_inputs] = 1
        d_va[:, self._turned, 1 + self._va_inputs] = 1
        d_vm[:, :, 0] += vm
        d_va[:, :, 0] += va
        mismatch = np.abs(equations[:, :, 0]).max(axis=1)
        return Linearisation(inputs, Voltages(vm, va), mismatch, d_vm, d_va, balances, flows, factors, slopes)

    def loss_curvatures(self, point: Linearisation) -> Reals:
        """By node and input: the series losses that a move adds beyond its tangent, over the move's square."""
        changes = point.vm[:, :, 1:] + 1j * point.va[:, :, 1:]
        branches = len(self._ratio)
        across = changes[:, self.near[:branches]] - changes[:, self.far[:branches]]
        curvatures: Reals = self._own[:branches].real @ np.abs(across) ** 2
        return curvatures

    def load_prices(self, point: Linearisation, prices: Prices) -> Reals:
        """What active load costs at each bus, given the prices of what it moves: one solve of the transpose."""
        near, far = self.near[self._rated], self.far[self._rated]
        by_angle, by_near, by_far = ((slope * prices.flows).real for slope in point.flow_slopes)
        va, vm = prices.va.copy(), prices.vm.copy()
        for target, buses, slope in (
            (va, near, by_angle),
            (va, far, -by_angle),
            (vm, near, by_near),
            (vm, far, by_far),
        ):
            np.add.at(target.T, buses, slope.T)
        gradient = np.hstack([va, vm])
        gradient[:, self._relaxed] = prices.balances
        return -self._solve(point.factors, gradient[:, :, None], "T")[:, : vm.shape[1], 0]

    def _vm_range(self, beyond_limits_pu: float) -> tuple[Reals, Reals]:
        lowest, highest = self._vm_limits[0] - beyond_limits_pu, self._vm_limits[1] + beyond_limits_pu
        return lowest.clip(*VOLTAGE_RANGE_PU), highest.clip(*VOLTAGE_RANGE_PU)

    def _ends(self, inputs: Reals, voltages: Voltages) -> tuple[Complexes, Complexes, Reals]:
        """The two terms of each end's power, and each branch's ratio."""
        ratio, voltage = self._ratio + inputs @ self._ratio_per_input, voltages.vm * np.exp(1j * voltages.va)
        own = self._own * voltages.vm[:, self.near] ** 2 / np.hstack([ratio**2, np.ones_like(ratio)])
        return own, self._cross * voltage[:, self.near] * np.conj(voltage[:, self.far]) / np.tile(ratio, 2), ratio

    def _shunts(self, inputs: Reals) -> Complexes:
        """What each bus's shunts take at 1 pu."""
        shunts: Complexes = self._shunt - 1j * (inputs @ self._shunt_per_input.T)
        return shunts

    def _drawn(self, load_shares: Reals, inputs: Reals, vm: Reals, ends: Complexes) -> Complexes:
        """What each bus takes beyond what the inputs give it."""
        local = self._shunts(inputs) * vm**2 + np.outer(load_shares, self._load) - inputs @ self._injection_per_input.T
        drawn: Complexes = local + (self._bus_of_end @ ends.T).T
        return drawn

    def _factorise(self, derivatives: Complexes) -> "SuperLU[np.float64]":
        terms = np.hstack([derivatives.real, derivatives.imag, np.ones((len(derivatives), 1))])
        jacobian = csc_array(((self._entries @ terms.T).T.ravel(), self._indices, self._starts))
        return splu(jacobian, permc_spec="NATURAL", diag_pivot_thresh=0.001, relax=1, panel_size=1)

    def _solve(self, factors: "SuperLU[np.float64]", right_side: Reals, transpose: Literal["N", "T"]) -> Reals:
        stacked = right_side[:, self._order].reshape(-1, right_side.shape[2])
        solved: Reals = factors.solve(stacked, transpose)  # type: ignore[call-overload]
        return solved.reshape(right_side.shape)[:, self._place]

    def _map_inputs(self) -> None:
        inputs, buses = self.circuit.inputs, len(self._shunt)
        self._injection_per_input = np.zeros((buses, len(inputs)), dtype=complex)
        self._ratio_per_input = np.zeros((len(inputs), len(self._ratio)))
        self._shunt_per_input = np.zeros((buses, len(inputs)))
        vm_per_input, va_per_input = np.zeros((2, buses, len(inputs)))
        for column, given in enumerate(inputs):
            if given.kind == "ratio":
                self._ratio_per_input[column, list(given.where)] = 1
            elif given.kind == "shunt":
                self._shunt_per_input[given.where[0], column] = 1
            elif given.kind == "vm":
                vm_per_input[given.where[0], column] = 1
            elif given.kind == "va":
                va_per_input[given.where[0], column] = 1
            else:
                self._injection_per_input[given.where[0], column] = 1 if given.kind == "p" else 1j
        self._vm_inputs: Indices = vm_per_input[list(self.circuit.held)].argmax(axis=1)
        moved_ends = np.tile(self._ratio_per_input.T, (2, 1))
        self._turned, self._va_inputs = np.nonzero(va_per_input)
        at_ends = [per_input[end] for per_input in (vm_per_input, va_per_input) for end in (self.near, self.far)]
        self._direct = [np.nonzero(moved) for moved in (moved_ends, *at_ends)]

    def _map_jacobian(self) -> None:
        """Work out once where each derivative lands, in an order of elimination that keeps fill-in low."""
        near, far, buses = self.near, self.far, np.arange(len(self._shunt))
        count, size, nodes = len(buses), 2 * len(buses), self.circuit.nodes
        self._relaxed = np.array([*self.circuit.slacks, *(count + bus for bus in self.circuit.held)])
        equation = np.r_[near, near, near, near, buses]
        unknown = np.tile(np.r_[near, far, count + near, count + far, count + buses], 2)
        equation, terms = np.r_[equation, count + equation], len(unknown)
        kept = np.flatnonzero(~np.isin(unknown, self._relaxed))
        term = np.r_[kept, np.full(len(self._relaxed), terms)]
        sign = np.r_[np.ones(len(kept)), -np.ones(len(self._relaxed))]

        links = csc_array((np.ones(len(near) + count), (np.r_[near, buses], np.r_[far, buses])))
        links.setdiag(len(near) + 1)
        rank = splu(links, permc_spec="MMD_AT_PLUS_A").perm_c.astype(np.intp)
        self._place = np.r_[2 * rank, 2 * rank + 1]
        self._order = np.argsort(self._place)
        row, column = (self._place[np.r_[axis[kept], self._relaxed]] for axis in (equation, unknown))
        cells, cell = np.unique(column * size + row, return_inverse=True)
        self._entries: Matrix = csr_array((sign, (cell, term)), shape=(len(cells), terms + 1))
        self._indices = (cells % size + size * np.arange(nodes)[:, None]).ravel().astype(np.int32)
        per_column = np.tile(np.bincount(cells // size, minlength=size), nodes)
        self._starts = np.r_[0, np.cumsum(per_column)].astype(np.int32)
