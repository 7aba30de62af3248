"""Chooses the whole numbers with MILPs on the current linearisation."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from optimizer.arrays import Indices, Mask, Reals
from optimizer.slr.highs import Answer, Effort
from optimizer.slr.milp import Milp, Scope
from optimizer.slr.program import Program
from optimizer.slr.windows import Timeline, Window

WHOLE, HOLDS = 1e-6, 1e-9
# Of the costly binaries. A window cannot see that another unit would serve the whole horizon better, so a MILP is
# cut up only where HiGHS would seldom close its gap.
MOST_AT_ONCE = 96
WINDOW_SIZE = 48
# Windows share a MILP's nodes, but each gets at least this part of them.
LEAST_SHARE = 0.25
MOST_SWEEPS = 3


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


def steady(program: Program, x: Reals) -> Mask:
    """The binaries of the loads that the relaxation `x` serves or sheds whole, and of the units that it always runs.

    A unit that it never runs may yet be better than a fraction of a larger one.
    """
    settled = ~fractional(x) & ((program.cost < 0) | (x > 0.5))
    always = np.zeros_like(settled)
    always[program.decisions[settled[program.decisions].all(axis=1)]] = True
    return always & program.costly


class Branching:
    def __init__(self, program: Program, milp: Milp, timeline: Timeline, in_doubt: Mask) -> None:
        """The steps with a binary that is `in_doubt` are those that make a MILP hard."""
        self._program, self._milp, self._timeline = program, milp, timeline
        self._in_doubt = in_doubt & program.binary
        self._most_at_once, self._window_size, self._sweeps = MOST_AT_ONCE, WINDOW_SIZE, 0
        # Whether whole taps cost enough that another commitment may then be better.
        self._taps_matter = False
        # Whether any choice of the binaries has run out of nodes.
        self.cut_short = False

    def choose(self, scope: Scope, effort: Effort) -> Answer | None:
        """Binaries first, with taps continuous, and then the taps: far fewer nodes than both at once."""
        program = self._program
        if self._taps_matter and scope.guess is not None:
            return self._branch(program.integer, scope, effort)
        first = self._branch(program.binary, scope, effort)
        if first is None or not fractional(first.x)[program.positions].any():
            return first
        second = self._milp.solve(program.positions, replace(scope, x=first.x).holding(program.binary), effort)
        cheapest = effort.cutoff if second is None else second.objective - effort.gap
        self._taps_matter = cheapest > first.objective + effort.gap
        first_plan = second is not None and effort.cutoff == math.inf
        if self._taps_matter and not first_plan and (program.binary & (scope.lower < scope.upper)).any():
            scope = replace(scope, x=second.x, guess=second.x) if second else scope
            second = self._branch(program.integer, scope, replace(effort, cutoff=cheapest)) or second
        return second and replace(second, bound=first.bound)

    def _branch(self, integer: Mask, scope: Scope, effort: Effort) -> Answer | None:
        """All steps at once if they are few enough, or if a window has no answer."""
        if (windows := self._windows()) and (answer := self._sweep(windows, integer, scope, effort)):
            return answer if answer.objective < effort.cutoff else None
        answer = self._milp.solve(integer, scope, effort)
        if self._milp.cut_short and not (integer & self._program.positions).any():
            # The same MILP would only run out of nodes again.
            self.cut_short = True
            self._most_at_once = self._window_size = min(self._window_size, int(self._counts.sum()) // 2 + 1)
        return answer

    def _windows(self) -> list[Window]:
        if self._program.costly.sum() <= self._most_at_once or self._counts.sum() <= self._most_at_once:
            return []
        # Every other sweep can move what lies across the edges of the last one's windows.
        return self._timeline.windows(self._counts, self._window_size, staggered=self._sweeps % 2 == 1)

    @cached_property
    def _counts(self) -> Indices:
        return self._timeline.count(self._program.costly, self._in_doubt)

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
        self._sweeps += 1
        # Windows prove no bound. Where each was solved to the end, another sweep seldom gains.
        may_gain = self.cut_short and self._sweeps < MOST_SWEEPS
        return answer and replace(answer, bound=-math.inf if may_gain else answer.objective)
