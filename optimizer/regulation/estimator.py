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
# Of the angle between two connections. So large that their own meters decide how they share the exchange.
PHASE_DOUBT_RAD = 0.1
LEAST_FACTOR, MOST_FACTOR = 0.5, 2.0
MOST_ROUNDS = 12
# A round that moves nothing by more than this many standard deviations is the last.
SETTLED = 0.01


@dataclass(frozen=True)
class Doubt:
    """One standard deviation of something that is not measured, as injections by the buses' indices."""

    kva: Mapping[int, complex]


@dataclass(frozen=True)
class Infeed:
    """A closed connection. An island has one that gives nothing, at a voltage that is hardly known."""

    kw: float
    kvar: float | None
    # The voltage at its bus, and the standard deviation of that.
    vm_pu: float
    pu_doubt: float


@dataclass(frozen=True)
class Evidence:
    # Bus by bus: what is measured, plus a first guess at the rest.
    kva: Complexes
    doubts: Sequence[Doubt]
    ratios: Reals
    # By the buses' indices.
    vm_pu: Mapping[int, float]
    # For each connection. None where it is open.
    infeeds: Sequence[Infeed | None]
    islanded: bool


@dataclass(frozen=True)
class Estimate:
    """The plant as it is. Its case has every injection fixed, and a slack even in an island."""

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
    factor_range = (np.array([LEAST_FACTOR, MOST_FACTOR]) - impedance_factor) / IMPEDANCE_DOUBT
    infeed_doubts, count = _infeed_doubts(evidence.infeeds), len(evidence.doubts)
    slacks = len(list(filter(None, evidence.infeeds)))
    # In standard deviations: each doubt, each connection's voltage and lead, and the impedance factor.
    errors = last_solved = np.zeros(count + len(infeed_doubts) + 1)
    for _ in range(MOST_ROUNDS):
        kva = evidence.kva + doubts @ errors[:count]
        rises_pu, leads = (infeed_doubts * errors[count:-1]).reshape(-1, 2).T
        rises = zip(evidence.infeeds, rises_pu.tolist(), strict=True)
        grids_pu = tuple(infeed.vm_pu + rise if infeed else None for infeed, rise in rises)
        factor = impedance_factor + IMPEDANCE_DOUBT * errors[-1]
        solution = flow.solve(Case(kva, no_droop, no_droop, evidence.ratios, factor, grids_pu, leads), start)
        if solution is None:  # the step was too long
            errors = (errors + last_solved) / 2
            continue
        start, last_solved = solution.state, errors
        by_kva, by_infeed = solution.gradients(indices)
        by_doubt = np.asarray(by_kva.conj() @ doubts).real
        by_factor = (by_kva.conj() @ flow.injections_like_more_impedance(solution)).real
        slopes = np.column_stack([by_doubt, infeed_doubts * by_infeed, IMPEDANCE_DOUBT * by_factor])
        misfit = readings - start.x[indices]
        fitted = _fit(slopes, misfit + slopes @ errors, noise, factor_range)
        change = fitted - errors
        if np.abs(change).max() < SETTLED and (np.abs(slopes @ change) < noise)[:slacks].all():
            return Estimate(solution, evidence.islanded, _unexplained_pu(evidence, start))
        errors = fitted
    return None


def _infeed_doubts(infeeds: Sequence[Infeed | None]) -> Reals:
    """Of each one's voltage and lead. Between two, even a meter's error in the voltage would drive much kvar."""
    doubts, closed = np.zeros((len(infeeds), 2)), [(i, infeed) for i, infeed in enumerate(infeeds) if infeed]
    for further, (i, infeed) in enumerate(closed):
        doubts[i] = (max(infeed.pu_doubt, METER_PU), PHASE_DOUBT_RAD) if further else (infeed.pu_doubt, 0)
    return doubts.ravel()


def _fit(slopes: Reals, misfit: Reals, noise: Reals, last_range: Reals) -> Reals:
    """The likeliest errors that explain the misfit, with the last of them within its range."""

    def likeliest(slopes: Reals, misfit: Reals) -> Reals:
        return np.asarray(slopes.T @ np.linalg.solve(slopes @ slopes.T + np.diag(noise**2), misfit))

    last = np.clip(likeliest(slopes, misfit)[-1], *last_range)
    return np.append(likeliest(slopes[:, :-1], misfit - last * slopes[:, -1]), last)


def _unexplained_pu(evidence: Evidence, state: State) -> Reals:
    unexplained_pu = np.zeros(len(evidence.kva))
    for bus, vm_pu in evidence.vm_pu.items():
        unexplained_pu[bus] = vm_pu - state.vm_pu[bus]
    return unexplained_pu


def _readings(flow: Flow, evidence: Evidence, size_kw: float) -> tuple[list[int], Reals, Reals]:
    """For each: its place in the state, its value and its noise. The grids' kW come first."""
    closed = {flow.kw_index(grid): infeed for grid, infeed in enumerate(evidence.infeeds) if infeed}
    rows = [(at, infeed.kw, METER_SHARE * size_kw) for at, infeed in closed.items()]
    rows += [(at + 1, infeed.kvar, METER_SHARE * size_kw) for at, infeed in closed.items() if infeed.kvar is not None]
    rows += [(flow.count + bus, vm_pu, METER_PU) for bus, vm_pu in evidence.vm_pu.items()]
    indices, values, noise = zip(*rows, strict=True)
    return list(indices), np.array(values, dtype=float), np.array(noise)


def _as_columns(doubts: Sequence[Doubt], count: int) -> csc_array:
    values = np.array([kva for doubt in doubts for kva in doubt.kva.values()], dtype=complex)
    buses = [bus for doubt in doubts for bus in doubt.kva]
    starts = np.cumsum([0, *(len(doubt.kva) for doubt in doubts)])
    return csc_array((values, buses, starts), shape=(count, len(doubts)))
