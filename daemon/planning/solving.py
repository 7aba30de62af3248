"""From a cycle's problems to one verified plan, or to the reason why there is none."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from adapters.files.plan_json import plan_to_json
from daemon.planning.least_harm import best_plan
from daemon.planning.solver import Solver, SolverAbandonedError, SolverError
from optimizer.causes import causes
from optimizer.parts import Answered, joined
from optimizer.plan import Plan
from optimizer.problem import Problem
from optimizer.verify.plan import verify

log = logging.getLogger(__name__)

# The causes of a solve that did not come to its end.
UNFINISHED = ("deadline", "abandoned")


@dataclass(frozen=True)
class Attempt:
    outcome: str
    # The verified plans of the network's parts, or the one of the whole; and the same as one.
    answers: Sequence[Answered] = ()
    together: Answered | None = None
    plan_json: str | None = None
    # No part that could have had a plan is without one.
    is_complete: bool = True

    @property
    def plan(self) -> Plan | None:
        return self.together[1] if self.together else None


def attempt_all(solver: Solver, whole: Problem, problems: Sequence[Problem]) -> Attempt:
    """A part that has no plan does not cost the others theirs."""
    attempts = []
    for problem in problems:
        attempts.append(_attempt(solver, problem))
        if attempts[-1].outcome in UNFINISHED:
            return attempts[-1]
    answers = [answer for each in attempts for answer in each.answers]
    if not answers:
        return attempts[0] if attempts else Attempt("no_source")
    outcome = next((each.outcome for each in attempts if each.outcome != "verified"), "verified")
    together = joined(whole, answers)
    return Attempt(outcome, answers, together, plan_to_json(*together), len(answers) == len(attempts))


def _attempt(solver: Solver, asked: Problem) -> Attempt:
    try:
        problem, plan = best_plan(solver, asked)
    except SolverAbandonedError:
        return Attempt("abandoned")
    except SolverError as error:
        log.error("no plan: %s", error)
        return Attempt("solver")
    # Checked again on this side of the pipe: nothing that the child says is taken on trust.
    verdict = verify(eased := plan.eased(problem), plan.steps)
    if verdict.holds:
        return Attempt("infeasible" if "limits" in plan.given_up else "verified", [(problem, plan)])
    why = " ".join(causes(eased, replace(plan, verdict=verdict))) if plan.steps else None
    log.error("no plan: %s", why or "the solver had none at its deadline")
    return Attempt("deadline" if plan.stopped_at_deadline else "infeasible", plan_json=plan_to_json(problem, plan))
