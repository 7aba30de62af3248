"""A Problem in, a verified Plan out."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

from optimizer.engine import Engine
from optimizer.plan import Plan, exports_more, falls_short, harms_more, sheds_more
from optimizer.problem import Precaution, Problem
from optimizer.readiness_cost import with_readiness_cost

KEPT_MODELS = 32
GivenUp = tuple[Precaution, ...]
Attempt = Callable[[Problem, GivenUp], Plan]


class Planner:
    """Keeps its compiled models and its last solutions, so that a site's next cycle is quicker."""

    def __init__(self, stopwatch: Callable[[], float], prices_readiness: bool = True) -> None:
        """`stopwatch` gives seconds from any fixed moment. Pricing readiness takes a second solve."""
        self._stopwatch, self._prices_readiness = stopwatch, prices_readiness
        self._engine: Callable[[object], Engine] = lru_cache(KEPT_MODELS)(lambda _variant: Engine())

    def solve(self, problem: Problem, deadline_seconds: float) -> Plan:
        """At the deadline it gives the best verified plan so far. Precautions are given up before the plan is, and
        an operator's pins only where they would cost the plan, the critical load or a limit.
        """
        began, iterations = self._stopwatch(), 0

        def attempt(asked: Problem, given_up: GivenUp) -> Plan:
            nonlocal iterations
            eased = asked.without(*given_up)
            # Each variant that a cycle may come back to has its own model and its own last solution.
            variant = (
                given_up,
                frozenset(eased.network.bus_index),
                eased.site.ready_to_island,
                eased.limits_give_from,
                eased.later_reserve,
                eased.state.pins == problem.state.pins,
            )
            plan = self._engine(variant).solve(eased, lambda: began + deadline_seconds - self._stopwatch())
            iterations += plan.iterations
            return replace(plan, given_up=given_up)

        plan = _eased(problem, attempt)
        harmful = falls_short(problem, plan) or "export_limit" in plan.given_up or problem.limits_give(0)
        if problem.state.pins and harmful:
            plan = _without_conflicting_pins(problem, plan, attempt)
        if self._prices_readiness:
            plan = with_readiness_cost(problem, plan, lambda unready: attempt(unready, ()))
        return replace(plan, iterations=iterations, solve_seconds=self._stopwatch() - began)


def _eased(problem: Problem, attempt: Attempt) -> Plan:
    """A plan with as many of its precautions as can be had."""
    plan = _giving_up_in_turn(problem, attempt)
    if plan.status == "feasible" and "reserve" in plan.given_up and len(problem.steps) > 1:
        return _keeping_present_reserve(problem, plan, attempt)
    return plan


def _giving_up_in_turn(problem: Problem, attempt: Attempt) -> Plan:
    """Gives up one more precaution after another, until there is a plan."""
    plan, lost = attempt(problem, ()), list[Precaution]()
    for precaution in problem.precautions:
        if plan.status == "infeasible":
            lost.append(precaution)
            plan = attempt(problem, tuple(lost))
    if plan.status == "feasible" and falls_short(problem, plan):
        plan = _serving_critical_load(problem, plan, attempt)
        lost = list(plan.given_up)
    if plan.status != "feasible" or "export_limit" not in problem.precautions or lost == ["readiness"]:
        return plan
    # A surplus of sun may be all that was wrong. Giving up the extremes only hides it, and the rest does not help.
    others = [precaution for precaution in lost if precaution != "export_limit"]
    for count in range(len(others)):
        sparing = attempt(problem, (*others[:count], "export_limit"))
        if sparing.status == "feasible" and not exports_more(problem, sparing, plan):
            return sparing
    return plan


def _keeping_present_reserve(problem: Problem, unreserved: Plan, attempt: Attempt) -> Plan:
    """Only the first step is dispatched, so a later one that lacks the reserve must not cost it its own.

    Readiness is given up before the reserve, and so may have gone for the same reason.
    """
    later_only: GivenUp = tuple("later_reserve" if lost == "reserve" else lost for lost in unreserved.given_up)
    ready: GivenUp = tuple(lost for lost in later_only if lost != "readiness")
    best = unreserved
    for given_up in dict.fromkeys((later_only, ready)):
        if best.stopped_at_deadline:
            break
        plan = attempt(problem, given_up)
        if (
            plan.status != "feasible"
            or sheds_more(problem, plan, unreserved)
            or exports_more(problem, plan, unreserved)
        ):
            break
        best = plan
    return best


def _serving_critical_load(problem: Problem, short: Plan, attempt: Attempt) -> Plan:
    """A precaution guards the critical load, so it is not kept by shedding that load now."""
    kept = [precaution for precaution in problem.precautions if precaution not in (*short.given_up, "export_limit")]
    best = short
    for count in range(len(kept), 0, -1):
        plan = attempt(problem, (*short.given_up, *kept[:count]))
        if falls_short(problem, plan):
            break
        best = plan
    return best


def _without_conflicting_pins(problem: Problem, with_all: Plan, attempt: Attempt) -> Plan:
    """From a plan without them, takes back each pin that does no harm, the oldest first.

    One that is confirmed goes only if it leaves no plan at all.
    """
    pins = list(problem.state.pins)
    doubted = [(device, point) for device, point in pins if device not in problem.state.confirmed]
    unpinned = _eased(problem.unpinned(doubted), attempt) if doubted else with_all
    if unpinned.status == "infeasible" and doubted != pins:
        doubted = pins
        unpinned = _eased(problem.unpinned(doubted), attempt)
    if not _better_unpinned(problem, with_all, unpinned):
        return with_all
    plan, set_aside = unpinned, doubted
    for pinned in doubted:
        others = [other for other in set_aside if other != pinned]
        trial = _eased(problem.unpinned(others), attempt) if others else with_all
        if trial.status == "deadline":
            return trial  # no pin is set aside for lack of time
        if not _better_unpinned(problem, trial, unpinned):
            plan, set_aside = trial, others
    return replace(plan, given_up=("pins", *plan.given_up), set_aside=tuple(set_aside))


def _better_unpinned(problem: Problem, pinned: Plan, unpinned: Plan) -> bool:
    if pinned.status != "feasible":
        return unpinned.status == "feasible"
    if falls_short(problem, unpinned):
        return False
    return (
        falls_short(problem, pinned) or exports_more(problem, pinned, unpinned) or harms_more(problem, pinned, unpinned)
    )
