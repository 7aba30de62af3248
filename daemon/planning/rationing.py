"""An island whose stored energy cannot last the horizon. Nobody knows when the grid returns, so the critical load
is carried now and for as long as it can be.
"""

from dataclasses import replace

from daemon.planning.solver import Solver
from optimizer.plan import Plan, falls_short
from optimizer.problem import Problem

CLEAR_MARGIN = 1.1


def solve_or_ration(solver: Solver, problem: Problem) -> tuple[Problem, Plan]:
    """Halves the horizon until it serves the critical load throughout. Returns the plan with its problem."""
    seconds = problem.site.control.solve_deadline_seconds
    plan = solver.solve(problem, seconds)
    attempts = [(problem, plan)]
    energy_limited = problem.site.batteries and any(step.islanded for step in problem.steps)
    if plan.status == "infeasible" and not problem.steps[plan.verdict.worst_step].islanded:
        return problem, plan  # the trouble is not the island's
    while energy_limited and _runs_out(problem, plan):
        seconds -= plan.solve_seconds
        if len(problem.steps) == 1 or seconds <= 0:
            return next((attempt for attempt in attempts if attempt[1].status == "feasible"), attempts[0])
        problem = _halved(problem)
        plan = solver.solve(problem, seconds)
        attempts.append((problem, replace(plan, given_up=(*plan.given_up, "horizon"))))
    return attempts[-1]


def _runs_out(problem: Problem, plan: Plan) -> bool:
    islanded = (t for t, step in enumerate(problem.steps) if step.islanded)
    return plan.status != "feasible" or any(falls_short(problem, plan, t) for t in islanded)


def _halved(problem: Problem) -> Problem:
    """What is still stored at the new end is worth more than any lesser load, and less than a critical one."""
    site = problem.site
    costs = [(load.critical, load.lost_load_cost_per_kwh) for load in site.loads]
    lesser = [cost for critical, cost in costs if cost and not critical]
    lesser += [load.shortfall_cost_per_kwh for load in site.flexible_loads]
    batteries = []
    for battery in site.batteries:
        floor = max([*lesser, problem.end_value_per_kwh(battery)]) * CLEAR_MARGIN / battery.charge_efficiency
        ceilings = (cost * battery.discharge_efficiency / CLEAR_MARGIN for critical, cost in costs if cost and critical)
        batteries.append(battery.model_copy(update={"end_value_per_kwh": min([floor, *ceilings])}))
    site = site.model_copy(update={"batteries": batteries})
    return replace(problem, site=site, steps=problem.steps[: len(problem.steps) // 2])
