"""Chooses the whole numbers with MILPs on the current linearisation."""

import math
from dataclasses import replace

import numpy as np

from optimizer.slr.arrays import Mask, Reals
from optimizer.slr.cuts import Cuts
from optimizer.slr.highs import Answer, Effort, Highs
from optimizer.slr.iterate import Iterate
from optimizer.slr.subproblem import with_relaxed_rows

WHOLE = 1e-6
# A choice that breaks an unwatched limit by less than this is left for the LPs to mend.
MENDABLE_PU = 2e-3


def fractional(x: Reals) -> Mask:
    return np.abs(x - np.rint(x)) > WHOLE


def holding(held: Mask, x: Reals, lower: Reals, upper: Reals) -> tuple[Reals, Reals]:
    """The bounds, with the variables `held` at their rounded values."""
    return np.where(held, np.rint(x), lower), np.where(held, np.rint(x), upper)


class Branching:
    def __init__(self, iterate: Iterate, cuts: Cuts, penalty: float) -> None:
        """An infinite penalty makes the relaxed rows hard, which HiGHS solves much faster than soft ones."""
        self._iterate, self._cuts, self._penalty, self._highs = iterate, cuts, penalty, Highs()

    def choose(self, lower: Reals, upper: Reals, effort: Effort) -> Answer | None:
        """Binaries first, with taps continuous, and then the taps: far fewer nodes than both at once."""
        program = self._iterate.program
        first = self._solve(program.binary, lower, upper, effort)
        if first is None or not fractional(first.x)[program.positions].any():
            return first
        second = self._solve(program.positions, *holding(program.binary, first.x, lower, upper), effort)
        cheapest = effort.cutoff if second is None else second.objective - effort.gap
        first_plan = second is not None and effort.cutoff == math.inf
        if not first_plan and cheapest > first.objective + effort.gap and (program.binary & (lower < upper)).any():
            # Whole taps cost enough that another commitment may now be better.
            whole = program.binary | program.positions
            second = self._solve(whole, lower, upper, replace(effort, cutoff=cheapest)) or second
        return second and replace(second, bound=first.bound)

    def _solve(self, integer: Mask, lower: Reals, upper: Reals, effort: Effort) -> Answer | None:
        iterate, penalty = self._iterate, self._penalty
        anywhere = iterate.subproblems.anywhere(self._cuts.charges, self._cuts.groups, lower, upper)
        for _ in range(2):
            prices = iterate.multipliers.values(len(iterate.rows.nodes)) * min(penalty / iterate.multipliers.penalty, 1)
            model = with_relaxed_rows(anywhere, iterate.rows, prices, penalty)
            marked = np.pad(integer & (lower < upper), (0, len(model.cost) - len(integer)))
            answer = self._highs.solve_milp(model, marked, effort, iterate.seconds_left())
            iterate.solves += 1
            if answer is None:
                return None
            answer = replace(answer, x=answer.x[: len(integer)])
            if not iterate.watch_limits_broken_by(answer.x, MENDABLE_PU):
                break
        return answer
