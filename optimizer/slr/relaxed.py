"""The relaxed rows: the balances, droop, and those limits of the network that have been found to matter."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from optimizer.arrays import Complexes, Indices, Matrix, Reals
from optimizer.slr.powerflow import Linearisation, PowerFlow, Prices
from optimizer.slr.program import NO_SLACK, Affine, Program

# A rating is a circle. Each sector of it that matters gets a tangent, which follows the flow while it is there.
SECTORS = 16
# Neighbouring buses pass their limits together, and a row for the worst usually cures them all.
NEW_ROWS_PER_NODE = 2
# HiGHS drops smaller coefficients with a warning.
SMALLEST_COEFFICIENT = 1e-9


@dataclass(frozen=True)
class Rows:
    """Residuals linearised at `point`: the first `equalities` must be zero, and the rest at most zero."""

    point: Linearisation
    residuals: Affine
    nodes: Indices
    equalities: int

    def violations(self, x: Reals) -> Reals:
        residuals = self.residuals(x)
        residuals[self.equalities :] = np.maximum(residuals[self.equalities :], 0)
        return residuals


class RelaxedRows:
    def __init__(self, program: Program, flow: PowerFlow) -> None:
        self._program, self._ratings = program, flow.ratings
        circuit, network = program.circuit, program.circuit.network
        self._tie_nodes = program.tie_nodes
        # A bound is `vm[bus] * sign <= bound`, or `va[bus] - va[other] <= bound`.
        angles = [
            (network.bus_index[bus], network.bus_index[other], np.radians(bound))
            for b in (network.branches if circuit.limits_angles else ())
            for bus, other, bound in ((b.from_bus, b.to_bus, b.max_angle_deg), (b.to_bus, b.from_bus, -b.min_angle_deg))
            if np.isfinite(bound)
        ]
        self._angle_buses = np.array([pair for *pair, _ in angles], dtype=np.intp).reshape(-1, 2).T
        voltage_bounds = [bus.max_pu for bus in network.buses] + [-bus.min_pu for bus in network.buses]
        self._bounds = np.array(voltage_bounds + [bound for *_, bound in angles])
        # Each limit as its node and its number: the bounds first, then the sectors of each rated end.
        self._limits = np.empty((0, 2), dtype=np.intp)
        self._watched = np.zeros((circuit.nodes, len(self._bounds) + SECTORS * len(self._ratings)), dtype=bool)
        # By node and number.
        no_angle_slack = np.full((circuit.nodes, len(angles)), NO_SLACK)
        sector_slack = np.repeat(program.rating_slack[:, flow.rated_branches], SECTORS, axis=1)
        self._slack = np.hstack([program.voltage_slack, program.voltage_slack, no_angle_slack, sector_slack])
        # A held voltage has bounds of its own.
        self._unwatchable = [bus + side for bus in circuit.held for side in (0, len(network.buses))]

    def watch(self, point: Linearisation, inputs: Reals, margin: float) -> int:
        """Add each node's worst limits among those within `margin` of binding. Returns how many were new."""
        step = point.step_to(inputs)
        flows = (point.flows @ step)[:, :, 0]
        bounded = self._bounded(point.vm @ step, point.va @ step)[:, :, 0]
        excess = np.hstack([bounded - self._bounds, np.abs(flows) - self._ratings])
        excess[:, self._unwatchable] = -np.inf
        sectors = len(self._bounds) + SECTORS * np.arange(len(self._ratings)) + _sector(np.angle(flows))
        numbers = np.hstack([np.tile(np.arange(len(self._bounds)), (len(flows), 1)), sectors])
        # A limit that is violated must get its row even if worse ones cannot be cured.
        excess[(excess > 0) & np.take_along_axis(self._watched, numbers, axis=1)] = -margin + 1e-12
        count = min(NEW_ROWS_PER_NODE + inputs.shape[1] // 8, excess.shape[1])
        worst = np.argpartition(-excess, count - 1, axis=1)[:, :count]
        nodes, rank = np.nonzero(np.take_along_axis(excess, worst, axis=1) > -margin)
        found = np.c_[nodes, numbers[nodes, worst[nodes, rank]]]
        new = found[~self._watched[found[:, 0], found[:, 1]]]
        self._watched[new[:, 0], new[:, 1]] = True
        self._limits = np.vstack([self._limits, new])
        return len(new)

    def linearise(self, point: Linearisation) -> Rows:
        program, width = self._program, point.inputs.shape[1]
        droop = point.vm[program.droop_nodes, program.droop_buses]
        terms = np.vstack([point.balances.reshape(-1, 1 + width), droop, self._limit_terms(point)])
        nodes = np.concatenate([self._tie_nodes, self._limits[:, 0]])
        slopes = np.where(np.abs(terms[:, 1:]) < 100 * SMALLEST_COEFFICIENT, 0, terms[:, 1:])
        columns = (nodes[:, None] * width + np.arange(width)).ravel()
        starts = np.arange(len(nodes) + 1) * width
        by_input = csr_array((slopes.ravel(), columns, starts), shape=(len(nodes), point.inputs.size))
        ties = vstack([program.ties.matrix, self._limit_slacks()], format="csr")
        offset = terms[:, 0] + by_input @ (program.inputs.offset - point.inputs.ravel())
        offset[: len(self._tie_nodes)] -= program.ties.offset
        return Rows(point, Affine(by_input @ program.inputs.matrix - ties, offset), nodes, len(self._tie_nodes))

    def prices(self, rows: Rows, duals: Reals) -> Prices:
        """The rows' duals, gathered by the quantity of the network that each row reads."""
        program, point = self._program, rows.point
        (nodes, buses), balances = point.voltages.vm.shape, point.balances[:, :, 0]
        limits, limit_duals = self._limits[: len(duals) - rows.equalities], duals[rows.equalities :]
        is_bound = limits[:, 1] < len(self._bounds)
        bounds = np.zeros((nodes, len(self._bounds)))
        bounds[limits[is_bound, 0], limits[is_bound, 1]] = limit_duals[is_bound]
        vm, va = bounds[:, :buses] - bounds[:, buses : 2 * buses], np.zeros((nodes, buses))
        np.add.at(vm, (program.droop_nodes, program.droop_buses), duals[balances.size : rows.equalities])
        for sign, ends in zip((1, -1), self._angle_buses, strict=True):
            np.add.at(va.T, ends, sign * bounds[:, 2 * buses :].T)
        ends, turns = self._tangents(point, limits[~is_bound])
        flows = np.zeros(point.flows.shape[:2], dtype=complex)
        np.add.at(flows, (limits[~is_bound, 0], ends), limit_duals[~is_bound] * turns)
        return Prices(vm, va, duals[: balances.size].reshape(balances.shape), flows)

    def _limit_slacks(self) -> Matrix:
        """For each limit's row, the variable that widens it, if any."""
        columns = self._slack[self._limits[:, 0], self._limits[:, 1]]
        rows = np.flatnonzero(columns != NO_SLACK)
        return csr_array((np.ones(len(rows)), (rows, columns[rows])), shape=(len(columns), len(self._program.cost)))

    def _bounded(self, vm: Reals, va: Reals) -> Reals:
        return np.concatenate([vm, -vm, va[:, self._angle_buses[0]] - va[:, self._angle_buses[1]]], axis=1)

    def _tangents(self, point: Linearisation, limits: Indices) -> tuple[Indices, Complexes]:
        """For each limit on a rating, its end, and the turn that lays its tangent's normal along the real axis."""
        ends, sectors = np.divmod(limits[:, 1] - len(self._bounds), SECTORS)
        angles = np.angle(point.flows[limits[:, 0], ends, 0])
        return ends, np.exp(-1j * np.where(_sector(angles) == sectors, angles, sectors * 2 * np.pi / SECTORS))

    def _limit_terms(self, point: Linearisation) -> Reals:
        nodes, numbers = self._limits.T
        is_bound = numbers < len(self._bounds)
        terms = np.empty((len(nodes), point.vm.shape[2]))
        terms[is_bound] = self._bounded(point.vm, point.va)[nodes[is_bound], numbers[is_bound]]
        terms[is_bound, 0] -= self._bounds[numbers[is_bound]]
        ends, turns = self._tangents(point, self._limits[~is_bound])
        terms[~is_bound] = (point.flows[nodes[~is_bound], ends] * turns[:, None]).real
        terms[~is_bound, 0] -= self._ratings[ends]
        return terms


def _sector(angles: Reals) -> Indices:
    return np.rint(angles * SECTORS / (2 * np.pi)).astype(np.intp) % SECTORS
