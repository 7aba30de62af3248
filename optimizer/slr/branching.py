"""Chooses the whole numbers with MILPs on the current linearisation."""

import math
from dataclasses import replace

import numpy as np

from optimizer.arrays import Mask, Reals
from optimizer.slr.cuts import Cuts
from optimizer.slr.highs import Answer, Effort, Highs
from optimizer.slr.iterate import Iterate
from optimizer.slr.multipliers import FIRST_PENALTY, LARGEST_PENALTY
from optimizer.slr.program import Program
from optimizer.slr.subproblem import with_relaxed_rows

WHOLE, HOLDS = 1e-6, 1e-9
# A choice that breaks an unwatched limit by less than this is left for the LPs to mend.
MENDABLE_PU = 3e-3
MOST_ATTEMPTS = 4


def fractional(x: Reals) -> Mask:
    return np.abs(x - np.rint(x)) > WHOLE


def rounded_for_free(program: Program, x: Reals) -> Reals:
    """Rounds each binary that costs nothing and whose rows still hold. An LP leaves many such anywhere in between."""
    x, columns, activity = x.copy(), program.rows.tocsc(), program.rows @ x
    in_the_network = abs(program.inputs.matrix).sum(axis=0) > 0
    for j in np.flatnonzero(program.binary & fractional(x) & (program.cost == 0) & ~in_the_network):
        entries = slice(columns.indptr[j], columns.indptr[j + 1])
        rows, factors = columns.indices[entries], columns.data[entries]
        for whole in (1.0, 0.0):
            moved = activity[rows] + factors * (whole - x[j])
            if (moved >= program.row_lower[rows] - HOLDS).all() and (moved <= program.row_upper[rows] + HOLDS).all():
                x[j], activity[rows] = whole, moved
                break
    return x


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
            second = self._solve(program.integer, lower, upper, replace(effort, cutoff=cheapest)) or second
        return second and replace(second, bound=first.bound)

    def _solve(self, integer: Mask, lower: Reals, upper: Reals, effort: Effort) -> Answer | None:
        iterate = self._iterate
        anywhere = iterate.subproblems.anywhere(self._cuts.charges, self._cuts.groups, lower, upper)
        for attempt in range(MOST_ATTEMPTS):
            model = with_relaxed_rows(anywhere, iterate.rows, self._penalties())
            marked = np.pad(integer & (lower < upper), (0, len(model.cost) - len(integer)))
            answer = iterate.solve_milp(self._highs, model, marked, effort)
            if answer is None:
                return None
            answer = replace(answer, x=answer.x[: len(integer)])
            if not iterate.watch_limits_broken_by(iterate.inputs(answer.x), MENDABLE_PU * 4**attempt):
                break
        return answer

    def _penalties(self) -> tuple[Reals, Reals] | None:
        iterate, circuit = self._iterate, self._iterate.program.circuit
        if self._penalty == math.inf:
            return None
        penalties = np.full(len(iterate.rows.nodes), self._penalty)
        # However low the others', the balances' penalty must not make their violation the cheapest power.
        penalties[: circuit.nodes * (1 + len(circuit.held))] = max(self._penalty, FIRST_PENALTY)
        return iterate.multipliers.values(len(penalties)) * penalties / LARGEST_PENALTY, penalties
