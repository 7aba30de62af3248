"""The search: MILPs choose the whole numbers, and LPs make the power flow exact for each choice."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from optimizer.arrays import Indices, Mask, Reals
from optimizer.slr.branching import Branching, fractional, holding, rounded_for_free
from optimizer.slr.cuts import Cuts
from optimizer.slr.highs import Answer, Basis, Effort, Highs
from optimizer.slr.iterate import Iterate, StoppedError
from optimizer.slr.multipliers import LARGEST_PENALTY
from optimizer.slr.powerflow import PowerFlow, Voltages
from optimizer.slr.program import Program
from optimizer.slr.settling import adopt, relax, settle

# A plan that costs this share more than the relaxation leaves room for a better commitment.
WORTH_EXPLORING = 0.05
EXPLORING_PENALTY = 0.05
# Nodes with smaller violations than this count as holding, beside others that fail.
HOLDS_PU = 1e-5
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
        self._branching = Branching(self._iterate, self._cuts, math.inf)
        self._best = math.inf
        self._tries: Counter[bytes] = Counter()

    @property
    def solves(self) -> int:
        return self._iterate.solves

    @property
    def out_of_time(self) -> bool:
        return self._iterate.out_of_time

    @property
    def progress(self) -> list[tuple[int, float, float]]:
        return self._iterate.progress

    def points(self, explore: bool = True) -> Iterator[Candidate]:
        """One for each choice of the whole numbers, until the search ends or time is up."""
        try:
            yield from self._search(explore)
        except StoppedError:
            if not self._tries and not self.out_of_time:
                # The power flow has no solution anywhere near. Even this point shows where it breaks.
                yield self._point(np.zeros_like(self._iterate.voltages.vm))

    def _search(self, explore: bool) -> Iterator[Candidate]:
        move = relax(self._iterate, warm=self._start is not None)
        relaxed, hopeless = self._iterate.cost, not move.satisfied
        self.relaxed_basis = self._highs.basis
        if not self._program.integer.any():
            yield from self._settle_repeatedly()
            return
        if not hopeless:
            self._cuts.add_tangents(move.rows, move.duals)
            yield from self._try_near_relaxation()
            if self._best - relaxed <= (WORTH_EXPLORING * self._scale if self._as_before() else self._gap):
                return
            yield from self._rounds(MILP_NODES)
        if self._best == np.inf:
            yield from self._find_any_feasible(hopeless)
        elif explore and self._best - relaxed > WORTH_EXPLORING * self._scale:
            yield from self._explore()

    @property
    def _gap(self) -> float:
        return self._relative_gap * self._scale

    @property
    def _scale(self) -> float:
        """A total near zero, as negative prices give, is judged against the size of the site instead."""
        return max(abs(self._iterate.cost), 0.05 * float(self._program.weights.sum()))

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

    def _try_near_relaxation(self) -> Iterator[Candidate]:
        """Branch only where the relaxation is in doubt, which gives a plan early."""
        program = self._program
        self._iterate.move_to(rounded_for_free(program, self._iterate.x))
        if not fractional(self._iterate.x)[program.integer].any():
            yield self._settle()
        else:
            bounds = holding(self._agreed(), self._iterate.x, program.lower, program.upper)
            yield from self._try(self._branching.choose(*bounds, self._effort(MILP_NODES)))

    def _rounds(self, nodes: int) -> Iterator[Candidate]:
        """Until the MILP has nothing new that promises to beat the best."""
        program = self._program
        for _ in range(MOST_ROUNDS):
            choice = self._branching.choose(program.lower, program.upper, self._effort(nodes))
            points = list(self._try(choice))
            yield from points
            if not (choice and points) or self._best - choice.bound <= self._gap:
                return

    def _find_any_feasible(self, hopeless: bool) -> Iterator[Candidate]:
        """With no feasible point yet: take the least violation, and branch for longer from there."""
        program, soft = self._program, Branching(self._iterate, self._cuts, LARGEST_PENALTY)
        for _ in range(1 if hopeless else MOST_FEASIBILITY_ROUNDS):
            effort = replace(self._effort(MILP_NODES), gap=max(self._gap, 0.01 * self._penalty_paid()))
            points = list(self._try(soft.choose(program.lower, program.upper, effort)))
            yield from points
            if not hopeless:
                yield from self._rounds(25 * MILP_NODES)
            if self._best < np.inf or not points:
                return

    def _explore(self) -> Iterator[Candidate]:
        """Tangents can hide a cheap choice that is just feasible. A low penalty lets the MILP try such choices,
        cheapest first, and each step's failures are ruled out one by one.
        """
        program, failures = self._program, Cuts(self._program)
        hopeful = Branching(self._iterate, failures, EXPLORING_PENALTY)
        for _ in range(MOST_ROUNDS):
            failures.forbid(self._iterate.x, self._failed_groups())
            points = list(self._try(hopeful.choose(program.lower, program.upper, self._effort(MILP_NODES))))
            yield from points
            if not points or points[0].feasible:
                return

    def _failed_groups(self) -> Indices:
        iterate = self._iterate
        return np.unique(self._program.groups[iterate.rows.nodes[iterate.violations > HOLDS_PU]])

    def _penalty_paid(self) -> float:
        return LARGEST_PENALTY * float(self._iterate.violations.sum())

    def _effort(self, nodes: int) -> Effort:
        return Effort(0.6 * self._gap, self._best - self._gap, nodes)

    def _try(self, choice: Answer | None) -> Iterator[Candidate]:
        """A feasible choice that the MILP still expects more of was settled too soon, and gets another try."""
        if choice and self._tries[self._key(choice.x)] < MOST_TRIES:
            adopt(self._iterate, choice.x)
            yield self._settle()

    def _key(self, x: Reals) -> bytes:
        return np.rint(x[self._program.integer]).astype(int).tobytes()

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
        self._cuts.add_tangents(move.rows, move.duals)
        self._cuts.spare(iterate.x, self._failed_groups())
        self._tries[self._key(iterate.x)] += 1 if iterate.feasible else MOST_TRIES
        if iterate.feasible:
            self._best = min(self._best, iterate.cost)
            iterate.multipliers.lower_penalty()
        return self._point(iterate.load_prices(move))

    def _point(self, load_prices: Reals) -> Candidate:
        iterate = self._iterate
        inputs, violation = iterate.inputs(iterate.x), float(iterate.violations.sum())
        return Candidate(iterate.x, inputs, iterate.voltages, load_prices, iterate.cost, violation, iterate.feasible)
