"""What being ready to island adds to a plan's cost. It takes a second solve."""

from collections.abc import Callable
from dataclasses import replace

from optimizer.plan import Plan
from optimizer.problem import Problem
from optimizer.valuation.sweep import valued_again


def with_readiness_cost(problem: Problem, plan: Plan, solve: Callable[[Problem], Plan]) -> Plan:
    """The plan as it is, if it is not ready to island or has its figure already."""
    if plan.status != "feasible" or not plan.ready_to_island or plan.readiness_cost is not None:
        return plan
    unready = solve(valued_again(plan.eased(problem).without("readiness")))
    if unready.status != "feasible" or unready.given_up:
        return plan
    return replace(plan, readiness_cost=max(plan.verdict.net_cost - unready.verdict.net_cost, 0.0))
