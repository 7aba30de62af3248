"""Which tie is worth closing: the one with which a verified plan leaves the least load without supply."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from adapters.files.site_file import SiteFiles
from config.devices.breaker import Breaker
from config.devices.load import Load
from daemon.planning.frame import Frame
from daemon.planning.solver import Solver, SolverAbandonedError, SolverError
from daemon.supervision.monitor import Learnt
from daemon.supervision.transitions.sides import sides_of
from optimizer.parts import Answered, part_of
from optimizer.plan import Plan
from optimizer.problem import Problem
from optimizer.verify.plan import verify

log = logging.getLogger(__name__)

# A tie is closed only if it saves more than this share of what is lost.
WORTHWHILE = 0.05


class Shortfall(NamedTuple):
    """In the present step. The first figure counts before the second."""

    critical_kw: float = 0.0
    cost_per_hour: float = 0.0

    def plus(self, other: "Shortfall") -> "Shortfall":
        return Shortfall(self.critical_kw + other.critical_kw, self.cost_per_hour + other.cost_per_hour)

    def times(self, factor: float) -> "Shortfall":
        return Shortfall(factor * self.critical_kw, factor * self.cost_per_hour)


def best_tie(
    files: SiteFiles,
    ties: Sequence[Breaker],
    frame: Frame,
    answers: Sequence[Answered],
    solver: Solver,
    is_outdated: Callable[[], object],
) -> str | None:
    """One at a time. The next is weighed by the plan that follows its closing."""
    gains: dict[str, Shortfall] = {}
    for tie in ties:
        if (apart := _apart(frame, answers, tie)) == Shortfall():
            continue
        if is_outdated():
            return None
        tied = _tied(files, frame, tie, solver)
        if tied is not None and tied < apart.times(1 - WORTHWHILE):
            gains[tie.name] = apart.plus(tied.times(-1))
    return max(gains, key=gains.__getitem__, default=None)


def _apart(frame: Frame, answers: Sequence[Answered], tie: Breaker) -> Shortfall:
    total = Shortfall()
    for bus in tie.ends:
        answer = next(((problem, plan) for problem, plan in answers if bus in problem.network.bus_index), None)
        if answer:
            total = total.plus(_shed(*answer))
        else:
            total = total.plus(_all_of(part_of(frame.whole, frame.whole.network.part_with(bus))))
    return total


def _tied(files: SiteFiles, frame: Frame, tie: Breaker, solver: Solver) -> Shortfall | None:
    """None unless there is a plan that holds every limit."""
    view = frame.view
    arranged = files.arranged(view.open_breakers - {tie.name})
    part = next(part for part in arranged.parts if tie.lies_in(part.network))
    sides = [side.index for side in sides_of(files, view, tie)]
    learnt = Learnt.of_all([frame.learnt[index] for index in sides])
    problem = replace(frame, whole=replace(frame.whole, network=arranged.network)).of_part(
        part.network, view.within(part.site), learnt
    )
    try:
        plan = solver.solve(problem, problem.site.control.solve_deadline_seconds)
    except SolverAbandonedError:
        return None
    except SolverError as error:
        log.warning("closing %s could not be weighed: %s", tie.name, error)
        return None
    return _shed(problem, plan) if verify(plan.eased(problem), plan.steps).holds else None


def _shed(problem: Problem, plan: Plan) -> Shortfall:
    planned = plan.steps[0].outcomes[0].devices
    return _of_loads(problem, [load for load in problem.site.loads if not planned[load.name]["served"]])


def _all_of(problem: Problem) -> Shortfall:
    shares_kw = sum(problem.demand_kw(load, 0) for load in problem.site.loads if load.in_bus_load)
    return _of_loads(problem, problem.site.loads).plus(Shortfall(problem.steps[0].load_kw - shares_kw))


def _of_loads(problem: Problem, loads: Sequence[Load]) -> Shortfall:
    critical_kw = sum(problem.demand_kw(load, 0) for load in loads if load.critical)
    return Shortfall(
        critical_kw, sum(problem.demand_kw(load, 0) * (load.lost_load_cost_per_kwh or 0) for load in loads)
    )
