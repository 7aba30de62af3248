"""Solves one problem after another of the same kind, each starting from the last."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
from pyomo.common.gc_manager import PauseGC

from optimizer.model.nodes import Node, Nodes
from optimizer.model.site import SiteModel
from optimizer.plan import Plan, Progress, Verdict
from optimizer.problem import Problem
from optimizer.slr.highs import Basis
from optimizer.slr.powerflow import Voltages
from optimizer.slr.program import Program
from optimizer.slr.search import Candidate, Search, Start
from optimizer.verify.plan import verify

# The search ends when nothing promises to save more than this share of the cost.
GAP = 5e-4


@dataclass(frozen=True)
class _Solved:
    problem: Problem
    nodes: Nodes
    program: Program
    point: Candidate
    basis: Basis | None


class Engine:
    def __init__(self) -> None:
        self._model: SiteModel | None = None
        self._last: _Solved | None = None

    def solve(self, asked: Problem, seconds_left: Callable[[], float]) -> Plan:
        problem = _within_reach(asked)
        nodes = Nodes(problem)
        if self._model is None or not self._model.fits(problem, nodes):
            with PauseGC():  # Pyomo makes many small objects, and none of them is garbage
                self._model = SiteModel(problem, nodes)
        model, start = self._model, _shifted(self._last, problem, nodes) if self._last else None
        solves, thorough = 0, False
        while True:
            with PauseGC():
                program = model.program(problem, nodes, thorough)
            search = Search(program, model.flow, start, seconds_left, GAP)
            points = sorted(search.points(), key=lambda point: point.rank)
            solves += search.solves
            if search.out_of_time:
                break
            if start and not (points and points[0].feasible):
                start = None  # an old solution must never be the reason why none is found
            elif not thorough and points and model.wastes(points[0]):
                thorough = True
            else:
                break
        stopped, base_cost = search.out_of_time, model.base_cost(problem)
        progress = tuple(Progress(count, cost * base_cost, residual) for count, cost, residual in search.progress)

        failed = Plan("deadline" if stopped else "infeasible", stopped, (), Verdict(math.inf, (), 0.0, 0.0), solves)
        for point in points[:1] + [point for point in points[1:] if point.feasible]:
            steps = model.planned_steps(problem, nodes, point)
            if (verdict := verify(asked, steps)).holds:
                self._last = _Solved(problem, nodes, program, point, search.relaxed_basis)
                return Plan("feasible", stopped, steps, verdict, solves, progress=progress)
            failed = Plan(failed.status, stopped, steps, verdict, solves, progress=progress)
        return failed


def _within_reach(problem: Problem) -> Problem:
    """Far more load than all sources can give, even with all shed that can be, has no power flow at all, and so gives
    no useful reasons. The search gets only what they can give, and the verifier shows the rest as a shortfall.
    """
    site, steps = problem.site, []
    if problem.limits_give_from < math.inf:
        return problem
    rated_kw = sum(device.rating_kw or 0 for device in site.devices if not device.consumes)
    shunts_kw = -sum(min(bus.shunt_kw, 0) * bus.max_pu**2 for bus in problem.network.buses)
    without_sun_kw = rated_kw - site.curtailable_kw + shunts_kw
    sheddable = [load for load in site.loads if load.sheddable and load.in_bus_load]
    for t, step in enumerate(problem.steps):
        pv_kw = max(
            sum(problem.available_kw(pv, t, state) for pv in site.curtailables) for state in problem.probabilities[t]
        )
        most_kw = without_sun_kw + pv_kw + problem.exchange_range_kw(t)[1]
        unsheddable_kw = step.load_kw - sum(problem.demand_kw(load, t) for load in sheddable)
        too_much = unsheddable_kw > most_kw
        steps.append(replace(step, load_kw=step.load_kw * most_kw / unsheddable_kw) if too_much else step)
    return problem if tuple(steps) == problem.steps else replace(problem, steps=tuple(steps))


def _shifted(last: _Solved, problem: Problem, nodes: Nodes) -> Start | None:
    """For each node, the old one at the same time in the nearest state. None if the old plan says too little."""
    old, times = last.problem, [step.time for step in last.problem.steps]
    end = times[-1] + timedelta(minutes=old.steps[-1].minutes)
    if _plant(old) != _plant(problem) or not times[0] <= problem.steps[0].time < end:
        return None
    old_steps = [bisect_right(times, step.time) - 1 for step in problem.steps]
    pairs = zip(old_steps, problem.steps, strict=True)
    if any(old.steps[t].islanded != new.islanded for t, new in pairs if new.time < end):
        return None

    def nearest(node: Node) -> int:
        level, t = problem.levels_by_step[node.step][node.pv_state], old_steps[node.step]
        return min(last.nodes.by_step[t], key=lambda other: abs(old.levels_by_step[t][other.pv_state] - level)).index

    matches = [nearest(node) for node in nodes.flows]
    point, columns = last.point, last.program.decisions[:, matches]
    decisions = np.where(last.program.integer[columns], np.rint(point.x[columns]), np.nan)
    voltages = Voltages(point.voltages.vm[matches], point.voltages.va[matches])
    return Start(point.inputs[matches], voltages, decisions, last.basis if last.nodes.flows == nodes.flows else None)


def _plant(problem: Problem) -> object:
    state = problem.state
    return problem.site, problem.network, state.held, state.restricted, state.pins, state.lost_grids
