"""Chooses the whole numbers with MILPs on the current linearisation."""

import math
from dataclasses import replace

import numpy as np

from optimizer.arrays import Mask, Reals
from optimizer.slr.highs import Answer, Effort
from optimizer.slr.milp import Milp, Scope
from optimizer.slr.program import Program
from optimizer.slr.windows import Timeline, Window

WHOLE, HOLDS = 1e-6, 1e-9
# HiGHS mostly closes the gap on so many commitments and breakers within its nodes, and seldom on twice as many.
WINDOW_SIZE = 48
# Windows share a MILP's nodes, but each gets at least this part of them.
LEAST_SHARE = 0.25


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


class Branching:
    def __init__(self, program: Program, milp: Milp, timeline: Timeline, in_doubt: Mask) -> None:
        """The steps with a binary that is `in_doubt` are those that make a MILP hard."""
        self._program, self._milp, self._timeline, self._in_doubt = program, milp, timeline, in_doubt
        self._window_size, self._staggered = WINDOW_SIZE, False
        # Whether any choice of the binaries has run out of nodes.
        self.cut_short = False

    def choose(self, scope: Scope, effort: Effort) -> Answer | None:
        """Binaries first, with taps continuous, and then the taps: far fewer nodes than both at once."""
        program = self._program
        first = self._branch(program.binary, scope, effort)
        if first is None or not fractional(first.x)[program.positions].any():
            return first
        second = self._milp.solve(program.positions, replace(scope, x=first.x).holding(program.binary), effort)
        cheapest = effort.cutoff if second is None else second.objective - effort.gap
        first_plan = second is not None and effort.cutoff == math.inf
        free = program.binary & (scope.lower < scope.upper)
        if not first_plan and cheapest > first.objective + effort.gap and free.any():
            # Whole taps cost enough that another commitment may now be better.
            scope = replace(scope, x=second.x, guess=second.x) if second else scope
            second = self._branch(program.integer, scope, replace(effort, cutoff=cheapest)) or second
        return second and replace(second, bound=first.bound)

    def _branch(self, integer: Mask, scope: Scope, effort: Effort) -> Answer | None:
        """All steps at once if that is small enough, or if a window has no answer."""
        free = self._program.binary & (scope.lower < scope.upper)
        # The others, such as a PV limit's segments, mostly follow from these.
        costly = free & (self._program.cost != 0)
        windows = self._timeline.windows(costly, free & self._in_doubt, self._window_size, self._staggered)
        if windows and (answer := self._sweep(windows, integer, scope, effort)):
            # The next sweep can then move what lies across the edges of these windows.
            self._staggered = not self._staggered
            return answer if answer.objective < effort.cutoff else None
        answer = self._milp.solve(integer, scope, effort)
        if self._milp.cut_short and not (integer & self._program.positions).any():
            # The same MILP would only run out of nodes again.
            self.cut_short, self._window_size = True, min(self._window_size, int(costly.sum())) // 2 + 1
        return answer

    def _sweep(self, windows: list[Window], integer: Mask, scope: Scope, effort: Effort) -> Answer | None:
        """One window after another. Later whole numbers are held if all are whole already, and are relaxed if not."""
        whole = not fractional(scope.x)[integer].any()
        nodes = round(effort.nodes * max(1 / len(windows), LEAST_SHARE))
        share = Effort(effort.gap / len(windows), math.inf, nodes)
        for window in windows:
            held = integer & ~window.own & (whole | ~window.later)
            answer = self._milp.solve(integer & window.own, scope.within(window.moving).holding(held), share)
            self.cut_short |= self._milp.cut_short
            if answer is None:
                return None
            scope = replace(scope, x=answer.x)
        # Windows prove no bound. Where each was solved to the end, another sweep seldom gains.
        return answer and replace(answer, bound=-math.inf if self.cut_short else answer.objective)
