"""A Problem in, a verified Plan out."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from optimizer.engine import Engine
from optimizer.plan import Plan, exports_more, falls_short
from optimizer.problem import Precaution, Problem

GivenUp = tuple[Precaution, ...]
Attempt = Callable[[GivenUp], Plan]


class Planner:
    """Keeps its compiled models and its last solutions, so that a site's next cycle is quicker."""

    def __init__(self, stopwatch: Callable[[], float], prices_readiness: bool = True) -> None:
        """`stopwatch` gives seconds from any fixed moment. Pricing readiness takes a second solve."""
        self._stopwatch, self._prices_readiness = stopwatch, prices_readiness
        self._engines: dict[GivenUp, Engine] = defaultdict(Engine)

    def solve(self, problem: Problem, deadline_seconds: float) -> Plan:
        """At the deadline it gives the best verified plan so far. Precautions are given up before the plan is, and
        an operator's pins only where they would cost the plan, the critical load or the export limit.
        """
        began, iterations = self._stopwatch(), 0

        def attempt(given_up: GivenUp) -> Plan:
            nonlocal iterations
            eased = problem.without(*given_up)
            plan = self._engines[given_up].solve(eased, lambda: began + deadline_seconds - self._stopwatch())
            iterations += plan.iterations
            return replace(plan, given_up=given_up)

        plan = _eased(problem, attempt, ())
        if problem.state.pins and (falls_short(problem, plan) or "export_limit" in plan.given_up):
            unpinned = _eased(problem, attempt, ("pins",))
            plan = unpinned if _better_unpinned(problem, plan, unpinned) else plan
        if self._prices_readiness and plan.status == "feasible" and any(step.if_islanded for step in plan.steps):
            unready = attempt((*plan.given_up, "readiness"))
            if unready.status == "feasible":
                plan = replace(plan, readiness_cost=max(plan.verdict.net_cost - unready.verdict.net_cost, 0.0))
        return replace(plan, iterations=iterations, solve_seconds=self._stopwatch() - began)


def _eased(problem: Problem, attempt: Attempt, given_up: GivenUp) -> Plan:
    """Gives up one more precaution after another, until there is a plan."""
    plan, lost = attempt(given_up), list[Precaution]()
    for precaution in problem.precautions:
        if plan.status == "infeasible":
            lost.append(precaution)
            plan = attempt((*given_up, *lost))
    if plan.status != "feasible" or "export_limit" not in problem.precautions or lost == ["readiness"]:
        return plan
    # A surplus of sun may be all that was wrong. Giving up the extremes only hides it, and the rest does not help.
    others = [precaution for precaution in lost if precaution != "export_limit"]
    for count in range(len(others)):
        sparing = attempt((*given_up, *others[:count], "export_limit"))
        if sparing.status == "feasible" and not exports_more(problem, sparing, plan):
            return sparing
    return plan


def _better_unpinned(problem: Problem, pinned: Plan, unpinned: Plan) -> bool:
    if pinned.status != "feasible":
        return True
    if falls_short(problem, unpinned):
        return False
    return falls_short(problem, pinned) or exports_more(problem, pinned, unpinned)
