"""A Problem in, a verified Plan out."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from pyomo.common.gc_manager import PauseGC

from optimizer.model.nodes import Nodes
from optimizer.model.site import SiteModel
from optimizer.plan import Plan, Verdict
from optimizer.problem import Problem
from optimizer.slr.powerflow import Voltages
from optimizer.slr.program import Program
from optimizer.slr.search import Point, Search, Start
from optimizer.verify.plan import verify

# The search ends when nothing promises to save more than this share of the cost.
GAP = 5e-4


@dataclass(frozen=True)
class _Solved:
    problem: Problem
    nodes: Nodes
    program: Program
    point: Point


class Planner:
    """Keeps its compiled model and its last verified solution, so that a site's next cycle is quicker."""

    def __init__(self, stopwatch: Callable[[], float]) -> None:
        """`stopwatch` gives seconds from any fixed moment."""
        self._stopwatch = stopwatch
        self._model: SiteModel | None = None
        self._last: _Solved | None = None

    def solve(self, problem: Problem, deadline_seconds: float) -> Plan:
        """At the deadline it gives the best verified plan so far."""
        began, nodes = self._stopwatch(), Nodes(problem)

        def seconds_left() -> float:
            return began + deadline_seconds - self._stopwatch()

        if self._model is None or not self._model.fits(problem, nodes):
            with PauseGC():  # Pyomo makes many small objects, and none of them is garbage
                self._model = SiteModel(problem, nodes)
        model, program = self._model, self._model.program(problem, nodes)
        start = _shifted(self._last, problem, nodes) if self._last else None
        search = Search(program, model.flow, start, seconds_left, GAP)
        points, solves = list(search.points()), search.solves
        if start and not any(point.feasible for point in points):
            # An old solution must never be the reason why none is found.
            search = Search(program, model.flow, None, seconds_left, GAP)
            points, solves = points + list(search.points()), solves + search.solves
        stopped = search.out_of_time

        points.sort(key=lambda point: point.rank)
        for point in points[:1] + [point for point in points[1:] if point.feasible]:
            steps = model.planned_steps(problem, nodes, point)
            if (verdict := verify(problem, steps)).holds:
                self._last = _Solved(problem, nodes, program, point)
                return Plan("feasible", stopped, steps, verdict, solves, self._stopwatch() - began)
        if not points:
            steps, verdict = (), Verdict(math.inf, (), 0.0, 0.0)
        return Plan("deadline" if stopped else "infeasible", stopped, steps, verdict, solves, self._stopwatch() - began)


def _shifted(last: _Solved, problem: Problem, nodes: Nodes) -> Start | None:
    """For each node, the old one at the same time in the nearest state. None if the old plan says too little."""
    old, times = last.problem, [step.time for step in last.problem.steps]
    end = times[-1] + timedelta(minutes=old.steps[-1].minutes)
    if (old.site, old.network) != (problem.site, problem.network) or not times[0] <= problem.steps[0].time < end:
        return None
    if (old.state.held, old.state.tap_changes_left.keys()) != (
        problem.state.held,
        problem.state.tap_changes_left.keys(),
    ):
        return None
    old_steps = [bisect_right(times, step.time) - 1 for step in problem.steps]
    if any(
        old.steps[t].islanded != new.islanded and new.time < end
        for t, new in zip(old_steps, problem.steps, strict=True)
    ):
        return None
    matches = [
        min(last.nodes.by_step[old_steps[node.step]], key=lambda other: abs(other.pv_state - node.pv_state)).index
        for node in nodes.all
    ]
    point = last.point
    columns = last.program.decisions[:, matches]
    decisions = np.where(last.program.integer[columns], np.rint(point.x[columns]), np.nan)
    return Start(point.inputs[matches], Voltages(point.voltages.vm[matches], point.voltages.va[matches]), decisions)
