"""After a choice of the whole numbers has failed: others that differ from it only where it does."""

from dataclasses import dataclass, replace

import numpy as np

from optimizer.arrays import Indices, Mask, Reals
from optimizer.slr.branching import Branching
from optimizer.slr.cuts import Cuts
from optimizer.slr.highs import Answer, Effort
from optimizer.slr.iterate import Iterate, Move
from optimizer.slr.milp import Milp, Scope
from optimizer.slr.windows import Timeline

# Nodes with smaller violations than this count as holding, beside others that fail.
HOLDS_PU = 1e-5
# Too low to rule out what only a tangent forbids.
HOPEFUL_PENALTY = 0.05
MENDING_NODES = 50


@dataclass(frozen=True)
class Failure:
    """Where a settled choice fails, if anywhere."""

    # Row by row.
    violations: Reals
    nodes: Indices
    groups: Indices

    @classmethod
    def after(cls, iterate: Iterate, move: Move) -> "Failure":
        """Where the LP itself could not hold its rows, the other rows' residuals were never closed."""
        closed = move.satisfied or iterate.feasible
        violations = iterate.rows.violations(iterate.x) if closed else move.left
        nodes = iterate.rows.nodes[np.flatnonzero(np.abs(violations) > HOLDS_PU)]
        return cls(violations, nodes, np.unique(iterate.program.groups[nodes]))

    @property
    def size(self) -> float:
        return float(np.abs(self.violations).sum())


class Mending:
    def __init__(self, iterate: Iterate, cuts: Cuts, timeline: Timeline, steady: Mask) -> None:
        """The `steady` binaries stay as they are."""
        self._iterate, self._cuts, self._timeline, self._steady = iterate, cuts, timeline, steady

    def other_segments(self, failure: Failure, effort: Effort) -> Answer | None:
        """A binary with no cost picks a segment of a device's range, and a tangent on one says little of the next.

        So each command that failed takes other segments, if each has any.
        """
        iterate, program = self._iterate, self._iterate.program
        segments = program.binary & (program.lower < program.upper) & ~program.costly
        groups_with_segments = program.groups[segments[program.decisions].any(axis=0)]
        if not np.isin(failure.groups, groups_with_segments).all():
            return None
        failed_decisions = program.decisions[:, np.isin(program.groups, failure.groups)]
        free = segments & np.isin(np.arange(len(segments)), failed_decisions)
        forbidden = Cuts(program)
        forbidden.forbid(iterate.x, failure.groups)
        scope = Scope.of(program, iterate.x).holding(program.integer & ~free)
        return Milp(iterate, forbidden, HOPEFUL_PENALTY).solve(free, scope, effort)

    def with_margins(self, failure: Failure, effort: Effort) -> Answer | None:
        """A MILP fills the tangents' limits to the brim, and the true ones are tighter.

        So it chooses again around the steps that failed, and keeps in hand as much as each row failed by.
        """
        iterate, program = self._iterate, self._iterate.program
        free = self._timeline.around(failure.nodes) & ~self._steady
        scope = Scope.of(program, iterate.x).holding(program.integer & ~free)
        wary = Branching(program, Milp(iterate, self._cuts, margins=failure.violations), self._timeline, free)
        return wary.choose(scope, replace(effort, nodes=MENDING_NODES))
