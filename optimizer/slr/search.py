"""The search: MILPs choose the whole numbers, and LPs make the power flow exact for each choice."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from optimizer.arrays import Mask, Reals
from optimizer.slr.branching import Branching, fractional, rounded_for_free, steady
from optimizer.slr.cuts import Cuts
from optimizer.slr.highs import Answer, Basis, Effort, Highs
from optimizer.slr.iterate import Iterate, Move, StoppedError
from optimizer.slr.mending import HOPEFUL_PENALTY, Failure, Mending
from optimizer.slr.milp import Milp, Scope
from optimizer.slr.multipliers import LARGEST_PENALTY
from optimizer.slr.powerflow import PowerFlow, Voltages
from optimizer.slr.program import Program
from optimizer.slr.settling import adopt, relax, settle
from optimizer.slr.windows import Timeline

# A plan that costs this share more than the relaxation leaves room for a much better choice.
WIDE_GAP = 0.05
MOST_ROUNDS = 12
MOST_TRIES = 3
MOST_FEASIBILITY_ROUNDS = 3
# Enough to close the gap on most sites. The limit grows while no feasible point is known.
MILP_NODES = 200


@dataclass(frozen=True)
class Start:
    """An earlier solution, node by node. A decision that it did not have to make is NaN."""

    inputs: Reals
    voltages: Voltages
    decisions: Reals
    # Of its relaxation. It saves most of the first LP's pivots.
    basis: Basis | None


@dataclass(frozen=True)
class Candidate:
    x: Reals
    inputs: Reals
    voltages: Voltages
    load_prices: Reals
    cost: float
    # The sum of the relaxed rows' violations.
    violation: float
    feasible: bool

    @property
    def rank(self) -> tuple[bool, float]:
        """Sorts feasible points first and by cost, then the others by violation."""
        return not self.feasible, self.cost if self.feasible else self.violation


class Search:
    def __init__(
        self, program: Program, flow: PowerFlow, start: Start | None, seconds_left: Callable[[], float], gap: float
    ) -> None:
        """It ends when nothing promises to save more than `gap`, as a share of the cost."""
        kinds, nodes = [given.kind for given in program.circuit.inputs], program.circuit.nodes
        self._program, self._start, self._relative_gap = program, start, gap
        inputs = start.inputs if start else np.tile([float(kind == "vm") for kind in kinds], (nodes, 1))
        voltages, self.relaxed_basis = (start.voltages, start.basis) if start else (flow.flat_start(), None)
        self._highs = Highs(self.relaxed_basis)
        self._iterate = Iterate(program, flow, inputs, voltages, seconds_left, self._highs)
        self._cuts = Cuts(program)
        self._timeline = Timeline(program)
        # The cost of the relaxation, and of the best feasible point, with that point.
        self._relaxed, self._best = -math.inf, math.inf
        self._best_x: Reals | None = None
        self._tries: Counter[tuple[bool, bytes]] = Counter()
        # Of the last choice that was settled, unless it holds.
        self._failure: Failure | None = None
        # Held in the first choice and in mending.
        self._steady = np.zeros_like(program.binary)
        # Whether a plan was found that the tangents rule out. They may then hide another commitment too.
        self._misled = False

    @property
    def solves(self) -> int:
        return self._iterate.solves

    @property
    def out_of_time(self) -> bool:
        return self._iterate.out_of_time

    @property
    def progress(self) -> list[tuple[int, float, float]]:
        return self._iterate.progress

    def points(self) -> Iterator[Candidate]:
        """One for each choice of the whole numbers, until the search ends or time is up."""
        try:
            yield from self._search()
        except StoppedError:
            if not self._tries and not self.out_of_time:
                # The power flow has no solution anywhere near. Even this point shows where it breaks.
                yield self._point(np.zeros_like(self._iterate.voltages.vm))

    def _search(self) -> Iterator[Candidate]:
        iterate, program = self._iterate, self._program
        move = relax(iterate, warm=self._start is not None)
        self._relaxed, hopeless = iterate.cost, not move.satisfied
        self.relaxed_basis = self._highs.basis
        if not program.integer.any():
            yield from self._settle_repeatedly()
            return
        iterate.move_to(rounded_for_free(program, iterate.x))
        in_doubt = fractional(iterate.x)
        self._steady = steady(program, iterate.x)
        hard = self._branching(Milp(iterate, self._cuts), in_doubt)
        if not hopeless:
            self._cuts.add_tangents(move.rows, move.duals)
            yield from self._try_near_relaxation(hard)
            if self._near_relaxation(WIDE_GAP if self._as_before() else self._relative_gap):
                return
            yield from self._rounds(hard, MILP_NODES)
        if self._misled:
            hopeful = self._branching(Milp(iterate, Cuts(program), HOPEFUL_PENALTY), in_doubt)
            yield from self._try(hopeful.choose(self._scope_of_best(), self._effort(MILP_NODES)))
        if self._best == np.inf:
            soft = self._branching(Milp(iterate, self._cuts, LARGEST_PENALTY), in_doubt)
            yield from self._find_any_feasible(soft, None if hopeless else hard)

    @property
    def _gap(self) -> float:
        return self._relative_gap * self._iterate.scale

    def _near_relaxation(self, share: float) -> bool:
        return self._best - self._relaxed <= share * self._iterate.scale

    def _branching(self, milp: Milp, in_doubt: Mask) -> Branching:
        return Branching(self._program, milp, self._timeline, in_doubt)

    def _scope(self) -> Scope:
        return Scope.of(self._program, self._iterate.x)

    def _scope_of_best(self) -> Scope:
        return self._scope() if self._best_x is None else replace(self._scope(), x=self._best_x, guess=self._best_x)

    def _as_before(self) -> bool:
        """Whether the binaries are those of the earlier solution, whose search has been through the others."""
        binary = self._program.binary[self._program.decisions]
        return self._start is not None and not (self._changed(self._start) & binary).any()

    def _changed(self, start: Start) -> Mask:
        changed: Mask = np.abs(self._iterate.x[self._program.decisions] - start.decisions) > 0.5
        return changed

    def _settle_repeatedly(self) -> Iterator[Candidate]:
        """With nothing to branch on, only a fresh start of the proximal terms can find more."""
        for count in range(MOST_ROUNDS):
            before = self._best
            yield self._settle()
            if count and not before - self._best > 3 * self._gap:
                return

    def _try_near_relaxation(self, branching: Branching) -> Iterator[Candidate]:
        """Branch only where the relaxation is in doubt, which gives a plan early."""
        if fractional(self._iterate.x)[self._program.integer].any():
            scope = replace(self._scope(), guess=self._earlier_choice()).holding(self._agreed() | self._steady)
            yield from self._try(branching.choose(scope, self._effort(MILP_NODES)))
        else:
            yield self._settle()

    def _earlier_choice(self) -> Reals | None:
        """The present point, with the decisions of the earlier solution."""
        if self._start is None:
            return None
        x, made = self._iterate.x.copy(), ~np.isnan(self._start.decisions)
        x[self._program.decisions[made]] = self._start.decisions[made]
        return x

    def _rounds(self, branching: Branching, nodes: int) -> Iterator[Candidate]:
        """Until the MILP has nothing new that promises to beat the best, or cannot close a narrow gap."""
        for _ in range(MOST_ROUNDS):
            if branching.cut_short and self._near_relaxation(WIDE_GAP):
                return
            choice = branching.choose(self._scope_of_best(), self._effort(nodes))
            points = list(self._try(choice))
            yield from points
            if not (choice and points) or self._best - choice.bound <= self._gap:
                return

    def _find_any_feasible(self, soft: Branching, hard: Branching | None) -> Iterator[Candidate]:
        """With no feasible point yet: take the least violation, and branch for longer from there if there is hope."""
        self._iterate.last_resort = True
        for _ in range(MOST_FEASIBILITY_ROUNDS if hard else 1):
            effort = replace(self._effort(MILP_NODES), gap=max(self._gap, 0.01 * self._penalty_paid()))
            points = list(self._try(soft.choose(self._scope(), effort)))
            yield from points
            if hard:
                yield from self._rounds(hard, 25 * MILP_NODES)
            if self._best < np.inf or not points:
                return

    def _try(self, choice: Answer | None) -> Iterator[Candidate]:
        """A choice, and if it fails, others that differ from it only where it does."""
        if not self._adopt(choice):
            return
        yield self._settle()
        mending, best = Mending(self._iterate, self._cuts, self._timeline, self._steady), self._best
        yield from self._mend(mending.other_segments)
        self._misled |= self._best < best < math.inf
        yield from self._mend(mending.with_margins)

    def _mend(self, choose: Callable[[Failure, Effort], Answer | None]) -> Iterator[Candidate]:
        """While the failure shrinks, and the choice would be the best if it held."""
        iterate, size_before = self._iterate, math.inf
        for _ in range(0 if iterate.last_resort else MOST_TRIES):
            failure = self._failure
            if failure is None or failure.size >= size_before or iterate.cost >= self._best - self._gap:
                return
            if not self._adopt(choose(failure, self._effort(MILP_NODES))):
                return
            size_before = failure.size
            yield self._settle()

    def _adopt(self, choice: Answer | None) -> bool:
        """A feasible choice that the MILP still expects more of was settled too soon, and gets another try."""
        if choice is None or self._tries[self._key(choice.x)] >= MOST_TRIES:
            return False
        adopt(self._iterate, choice.x)
        return True

    def _penalty_paid(self) -> float:
        return LARGEST_PENALTY * float(self._iterate.violations.sum())

    def _effort(self, nodes: int) -> Effort:
        return Effort(0.6 * self._gap, self._best - self._gap, nodes)

    def _key(self, x: Reals) -> tuple[bool, bytes]:
        """A choice that was given up early may be tried again as a last resort."""
        return self._iterate.last_resort, np.rint(x[self._program.integer]).astype(int).tobytes()

    def _agreed(self) -> Mask:
        """The whole numbers that are whole in the relaxation, as is all else of their node, and as they were."""
        x, decisions = self._iterate.x, self._program.decisions
        doubts = fractional(x[decisions])
        if self._start:
            doubts |= self._changed(self._start)
        agreed: Mask = self._program.integer & ~fractional(x)
        doubts &= self._program.integer[decisions]
        if doubts.any():
            agreed &= np.isin(np.arange(len(x)), decisions)
            agreed[decisions[:, doubts.any(axis=0)]] = False
        return agreed

    def _settle(self) -> Candidate:
        iterate = self._iterate
        move = settle(iterate, self._gap, warm=self._as_before())
        self._learn_from(move)
        self._tries[self._key(iterate.x)] += 1 if iterate.feasible else MOST_TRIES
        if iterate.feasible:
            iterate.multipliers.lower_penalty()
            if iterate.cost < self._best:
                self._best, self._best_x = iterate.cost, iterate.x
        return self._point(iterate.load_prices(move))

    def _learn_from(self, move: Move) -> None:
        iterate, duals = self._iterate, move.duals
        failure = Failure.after(iterate, move)
        if not (move.satisfied or iterate.feasible):
            # The duals of the groups that hold only echo the penalty.
            duals = duals * np.isin(self._program.groups[move.rows.nodes], failure.groups)
        self._cuts.add_tangents(move.rows, duals)
        self._cuts.spare(iterate.x, failure.groups)
        self._failure = None if iterate.feasible else failure

    def _point(self, load_prices: Reals) -> Candidate:
        iterate = self._iterate
        inputs, violation = iterate.inputs(iterate.x), float(iterate.violations.sum())
        return Candidate(iterate.x, inputs, iterate.voltages, load_prices, iterate.cost, violation, iterate.feasible)
