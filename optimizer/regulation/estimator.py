"""Fits the loads and the impedances to one poll's readings, by weighted least squares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from optimizer.arrays import Complexes, Reals
from optimizer.regulation.flow import Case, Flow, Solution, State

# Standard deviations: of a voltage reading, and of an exchange reading as a share of the site's size.
METER_PU, METER_SHARE = 0.002, 1e-5
# Of the impedance factor that is believed beforehand.
IMPEDANCE_DOUBT = 0.25
LEAST_FACTOR, MOST_FACTOR = 0.5, 2.0
MOST_ROUNDS = 6
# A round that moves nothing by more than this many standard deviations is the last.
SETTLED = 0.01


@dataclass(frozen=True)
class Doubt:
    """One standard deviation of something that is not measured, as injections by the buses' indices."""

    kva: Mapping[int, complex]


@dataclass(frozen=True)
class Evidence:
    # Bus by bus: what is measured, plus a first guess at the rest.
    kva: Complexes
    doubts: Sequence[Doubt]
    ratios: Reals
    # By the buses' indices.
    vm_pu: Mapping[int, float]
    grid_kw: float
    grid_kvar: float | None
    # The voltage at the grid's bus, and its standard deviation.
    grid_pu: float
    grid_pu_doubt: float
    islanded: bool


@dataclass(frozen=True)
class Estimate:
    """The plant as it is. Its case has every injection fixed, and the grid's bus as the slack even in an island."""

    solution: Solution
    islanded: bool
    # Bus by bus, what a meter shows beyond the fitted voltage.
    unexplained_pu: Reals

    @property
    def vm_pu(self) -> Reals:
        return self.solution.state.vm_pu + self.unexplained_pu


def estimate(flow: Flow, evidence: Evidence, impedance_factor: float, size_kw: float, start: State) -> Estimate | None:
    """`impedance_factor` is the belief so far. None if the readings fit no power flow."""
    indices, readings, noise = _readings(flow, evidence, size_kw)
    doubts, no_droop = _as_columns(evidence.doubts, flow.count), np.zeros(flow.count)
    pu_doubt = evidence.grid_pu_doubt
    # In standard deviations: each doubt, the impedance factor and the slack's voltage.
    errors = np.zeros(len(evidence.doubts) + 2)
    for _ in range(MOST_ROUNDS):
        factor = min(max(impedance_factor + IMPEDANCE_DOUBT * errors[-2], LEAST_FACTOR), MOST_FACTOR)
        kva, grid_pu = evidence.kva + doubts @ errors[:-2], evidence.grid_pu + pu_doubt * errors[-1]
        solution = flow.solve(Case(kva, no_droop, no_droop, evidence.ratios, factor, grid_pu), start)
        if solution is None:
            return None
        start = solution.state
        by_kva, by_grid_pu = solution.gradients(indices)
        by_doubt = np.asarray(by_kva.conj() @ doubts).real
        by_factor = (by_kva.conj() @ flow.injections_like_more_impedance(solution)).real
        is_free = LEAST_FACTOR < factor < MOST_FACTOR
        errors[-2] = (factor - impedance_factor) / IMPEDANCE_DOUBT
        slopes = np.column_stack([by_doubt, is_free * IMPEDANCE_DOUBT * by_factor, pu_doubt * by_grid_pu])
        misfit = readings - start.x[indices] + slopes @ errors
        fitted = slopes.T @ np.linalg.solve(slopes @ slopes.T + np.diag(noise**2), misfit)
        fitted[-2] = fitted[-2] if is_free else errors[-2]
        exchange_fits = abs(readings[0] - start.x[indices[0]]) < noise[0]
        if exchange_fits and np.abs(fitted - errors).max() < SETTLED:
            break
        errors = fitted
    assert solution is not None
    unexplained_pu = np.zeros(flow.count)
    for bus, vm_pu in evidence.vm_pu.items():
        unexplained_pu[bus] = vm_pu - start.vm_pu[bus]
    return Estimate(solution, evidence.islanded, unexplained_pu)


def _readings(flow: Flow, evidence: Evidence, size_kw: float) -> tuple[list[int], Reals, Reals]:
    """For each: its place in the state, its value and its noise. The grid's kW come first."""
    rows = [(-2, evidence.grid_kw, METER_SHARE * size_kw)]
    if evidence.grid_kvar is not None:
        rows.append((-1, evidence.grid_kvar, METER_SHARE * size_kw))
    rows += [(flow.count + bus, vm_pu, METER_PU) for bus, vm_pu in evidence.vm_pu.items()]
    indices, values, noise = zip(*rows, strict=True)
    return list(indices), np.array(values, dtype=float), np.array(noise)


def _as_columns(doubts: Sequence[Doubt], count: int) -> csc_array:
    values = np.array([kva for doubt in doubts for kva in doubt.kva.values()], dtype=complex)
    buses = [bus for doubt in doubts for bus in doubt.kva]
    starts = np.cumsum([0, *(len(doubt.kva) for doubt in doubts)])
    return csc_array((values, buses, starts), shape=(count, len(doubts)))
