"""One MILP on the current linearisation, with rows for the limits that its answers turn out to break."""

import math
from dataclasses import dataclass, replace

import numpy as np

from optimizer.arrays import Mask, Reals
from optimizer.slr.cuts import Cuts
from optimizer.slr.highs import Answer, Effort, Highs, Matrices
from optimizer.slr.iterate import Iterate
from optimizer.slr.multipliers import FIRST_PENALTY, LARGEST_PENALTY
from optimizer.slr.program import Affine, Program
from optimizer.slr.relaxed import Rows
from optimizer.slr.secants import switching_losses
from optimizer.slr.subproblem import restricted, with_relaxed_rows

# A choice that breaks an unwatched limit by less than this is left for the LPs to mend.
MENDABLE_PU = 3e-3
MOST_ATTEMPTS = 4


@dataclass(frozen=True)
class Scope:
    """What a MILP may change in `x`."""

    x: Reals
    lower: Reals
    upper: Reals
    # Whole numbers to beat, if any are known. HiGHS prunes by a solution, but not by a cutoff.
    guess: Reals | None = None

    @classmethod
    def of(cls, program: Program, x: Reals) -> "Scope":
        return cls(x, program.lower, program.upper)

    def holding(self, held: Mask) -> "Scope":
        """With these whole numbers as they are."""
        return self._fixing(held, np.rint(self.x))

    def within(self, moving: Mask) -> "Scope":
        """With all other variables as they are."""
        return self._fixing(~moving, self.x.clip(self.lower, self.upper))

    def _fixing(self, fixed: Mask, values: Reals) -> "Scope":
        return replace(self, lower=np.where(fixed, values, self.lower), upper=np.where(fixed, values, self.upper))


class Milp:
    def __init__(self, iterate: Iterate, cuts: Cuts, penalty: float = math.inf, margins: Reals | None = None) -> None:
        """An infinite penalty makes the relaxed rows hard, which HiGHS solves much faster than soft ones.

        `margins` are added to the first rows' residuals.
        """
        self._iterate, self._cuts, self._penalty, self._margins = iterate, cuts, penalty, margins
        self._highs = Highs()
        # Whether the last `solve` ran out of nodes.
        self.cut_short = False

    def solve(self, integer: Mask, scope: Scope, effort: Effort) -> Answer | None:
        """None if it finds nothing cheaper than the cutoff."""
        for attempt in range(MOST_ATTEMPTS):
            answer = self._solve_once(integer, scope, effort)
            self.cut_short = self._highs.ran_out_of_nodes
            if answer is None or not self._watch_limits(answer, attempt):
                break
            # Mostly the kvar alone can keep the new limits, and an LP shows that far sooner than more branching.
            if kept := self._without_branching(replace(scope, x=answer.x).holding(integer), effort):
                if kept.objective <= answer.objective + effort.gap:
                    return replace(kept, bound=answer.bound)
                scope = replace(scope, guess=kept.x)
        return answer

    def _without_branching(self, scope: Scope, effort: Effort) -> Answer | None:
        for attempt in range(MOST_ATTEMPTS):
            answer = self._solve_once(np.zeros(len(scope.x), dtype=bool), scope, effort)
            if answer is None or not self._watch_limits(answer, attempt):
                break
        return answer

    def _watch_limits(self, answer: Answer, attempt: int) -> bool:
        return self._iterate.watch_limits_broken_by(self._iterate.inputs(answer.x), MENDABLE_PU * 4**attempt)

    def _solve_once(self, integer: Mask, scope: Scope, effort: Effort) -> Answer | None:
        model, count = self._model(scope), len(scope.x)
        moving, added = model.lower < model.upper, (0, len(model.cost) - count)
        marked, guess = np.pad(integer, added)[moving], None
        if scope.guess is not None and marked.any():
            guess = np.pad(np.where(integer, np.rint(scope.guess), scope.x), added)[moving]
        answer = self._iterate.solve_milp(self._highs, restricted(model, moving), marked, effort, guess)
        if answer is None:
            return None
        x = model.lower.copy()
        x[moving] = answer.x
        return replace(answer, x=x[:count])

    def _model(self, scope: Scope) -> Matrices:
        iterate = self._iterate
        anywhere = iterate.subproblems.anywhere(self._cuts.charges, self._cuts.groups, scope.lower, scope.upper)
        return with_relaxed_rows(anywhere, self._rows(), self._penalties())

    def _rows(self) -> Rows:
        iterate, rows = self._iterate, self._iterate.rows
        matrix, offset = rows.residuals.matrix, rows.residuals.offset
        if iterate.program.switched.any():
            losses = switching_losses(iterate.program, rows, iterate.loss_curvatures(), iterate.x)
            matrix, offset = matrix + losses.matrix, offset + losses.offset
        if self._margins is not None:
            offset = offset + np.pad(self._margins, (0, len(offset) - len(self._margins)))
        return replace(rows, residuals=Affine(matrix, offset))

    def _penalties(self) -> tuple[Reals, Reals] | None:
        iterate, circuit = self._iterate, self._iterate.program.circuit
        if self._penalty == math.inf:
            return None
        penalties = np.full(len(iterate.rows.nodes), self._penalty)
        # However low the others', the balances' penalty must not make their violation the cheapest power.
        penalties[: circuit.nodes * (1 + len(circuit.held))] = max(self._penalty, FIRST_PENALTY)
        return iterate.multipliers.values(len(penalties)) * penalties / LARGEST_PENALTY, penalties
