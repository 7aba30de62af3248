"""When no plan holds every limit: the plan that passes them least. The devices' own limits never give."""

from dataclasses import replace

from daemon.planning.rationing import solve_or_ration
from daemon.planning.solver import Solver
from optimizer.plan import Plan, falls_short
from optimizer.problem import Precaution, Problem

# A load of so many times all that the grid and the site can give is an error, and not worth a search.
WILD = 10


def best_plan(solver: Solver, problem: Problem) -> tuple[Problem, Plan]:
    """With its problem, whose horizon may be shorter. If the present step can hold its limits, it does."""
    timed = _Timed(solver, problem.site.control.solve_deadline_seconds)
    wild_kw = WILD * (problem.site.max_import_kw + problem.size_kva)
    wild_step = next((t for t, step in enumerate(problem.steps) if t and step.total_load_kw > wild_kw), None)
    asked, plan = _least_harmful(timed, replace(problem, steps=problem.steps[:wild_step]))
    if wild_step and "later_limits" not in plan.given_up:
        plan = replace(plan, given_up=(*plan.given_up, "later_limits"))
    return asked, plan


def _least_harmful(solver: Solver, problem: Problem) -> tuple[Problem, Plan]:
    asked, plan = solve_or_ration(solver, problem)
    # On the grid, the loss of critical load is weighed against passing a limit, however little is lacking.
    sheds_on_the_grid = plan.status == "feasible" and not problem.steps[0].islanded and falls_short(asked, plan)
    if plan.status != "infeasible" and not sheds_on_the_grid:
        return asked, plan
    all_but_export = tuple(precaution for precaution in problem.precautions if precaution != "export_limit")
    easings: list[tuple[Precaution, ...]] = [("later_limits",), (*all_but_export, "limits")]
    found = []
    for given_up in easings:
        # The first step alone is quick to solve, and shows whether this is enough.
        present = _solve(solver, problem, 1, given_up)
        if not falls_short(*present):
            return _longest(solver, problem, given_up) or present
        if present[1].status == "feasible":
            found.append((given_up, present))
    if sheds_on_the_grid or not found:
        return asked, plan
    given_up, present = found[0]
    return _longest(solver, problem, given_up) or present


class _Timed:
    """All solves of a cycle share its deadline."""

    def __init__(self, solver: Solver, seconds: float) -> None:
        self._solver, self._seconds_left = solver, seconds

    def solve(self, problem: Problem, deadline_seconds: float) -> Plan:
        plan = self._solver.solve(problem, max(min(deadline_seconds, self._seconds_left), 0))
        self._seconds_left -= plan.solve_seconds
        return plan


def _longest(solver: Solver, problem: Problem, given_up: tuple[Precaution, ...]) -> tuple[Problem, Plan] | None:
    """A step that has no power flow at all ends the horizon."""
    count = len(problem.steps)
    while count > 1:
        asked, plan = _solve(solver, problem, count, given_up)
        if plan.status == "feasible":
            return asked, plan
        count = plan.verdict.worst_step or count // 2
    return None


def _solve(solver: Solver, problem: Problem, count: int, given_up: tuple[Precaution, ...]) -> tuple[Problem, Plan]:
    shortened = replace(problem, steps=problem.steps[:count])
    asked, plan = solve_or_ration(solver, shortened.without(*given_up))
    return asked, replace(plan, given_up=(*plan.given_up, *given_up))
