"""A Problem in, a verified Plan out."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from optimizer.engine import Engine
from optimizer.plan import Plan, falls_short
from optimizer.problem import Precaution, Problem


class Planner:
    """Keeps its compiled models and its last solutions, so that a site's next cycle is quicker."""

    def __init__(self, stopwatch: Callable[[], float], prices_readiness: bool = True) -> None:
        """`stopwatch` gives seconds from any fixed moment. Pricing readiness takes a second solve."""
        self._stopwatch, self._prices_readiness = stopwatch, prices_readiness
        self._engines: dict[tuple[Precaution, ...], Engine] = defaultdict(Engine)

    def solve(self, problem: Problem, deadline_seconds: float) -> Plan:
        """At the deadline it gives the best verified plan so far. Precautions are given up before the plan is, and
        an operator's pins only where they would cost the plan or the critical load.
        """
        began, iterations = self._stopwatch(), 0

        def attempt(given_up: tuple[Precaution, ...]) -> Plan:
            nonlocal iterations
            eased = problem.without(*given_up)
            plan = self._engines[given_up].solve(eased, lambda: began + deadline_seconds - self._stopwatch())
            iterations += plan.iterations
            return replace(plan, given_up=given_up)

        def easing(given_up: tuple[Precaution, ...]) -> Plan:
            plan = attempt(given_up)
            for precaution in problem.precautions:
                if plan.status == "infeasible":
                    plan = attempt((*plan.given_up, precaution))
            return plan

        plan = easing(())
        if problem.state.pins and falls_short(problem, plan):
            unpinned = easing(("pins",))
            plan = unpinned if plan.status != "feasible" or not falls_short(problem, unpinned) else plan
        if self._prices_readiness and plan.status == "feasible" and any(step.if_islanded for step in plan.steps):
            unready = attempt((*plan.given_up, "readiness"))
            if unready.status == "feasible":
                plan = replace(plan, readiness_cost=max(plan.verdict.net_cost - unready.verdict.net_cost, 0.0))
        return replace(plan, iterations=iterations, solve_seconds=self._stopwatch() - began)
