"""The search: MILPs choose the whole numbers, and LPs make the power flow exact for each choice."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from optimizer.slr.arrays import Indices, Mask, Reals
from optimizer.slr.branching import Branching, fractional, holding
from optimizer.slr.cuts import Cuts
from optimizer.slr.highs import Answer, Effort
from optimizer.slr.iterate import Iterate, Move, StoppedError
from optimizer.slr.multipliers import LARGEST_PENALTY
from optimizer.slr.powerflow import PowerFlow, Voltages
from optimizer.slr.program import Program
from optimizer.slr.proximal import Proximal

# The search ends when no choice promises to save more than this share of the cost.
GAP = 5e-4
# A plan that costs this share more than the relaxation leaves room for a better commitment.
WORTH_EXPLORING = 0.05
EXPLORING_PENALTY = 2.0
# Nodes with smaller violations than this count as holding, beside others that fail.
HOLDS_PU = 1e-5
MOST_ROUNDS = 12
MOST_INSISTING = 3
MOST_IMPROVING_LPS = 60
MOST_CLOSING_LPS = 15
# Enough to close the gap on most sites. The limit grows while no feasible point is known.
MILP_NODES = 200
# How far each kind of input may move at first, per unit.
RADIUS = {"p": 0.1, "q": 0.05, "vm": 0.01, "ratio": 0.01}


@dataclass(frozen=True)
class Start:
    """An earlier solution, node by node."""

    inputs: Reals
    voltages: Voltages
    decisions: Reals


@dataclass(frozen=True)
class Point:
    x: Reals
    inputs: Reals
    voltages: Voltages
    load_prices: Reals
    cost: float
    # The sum of the relaxed rows' violations.
    violation: float
    feasible: bool


class Search:
    def __init__(
        self, program: Program, flow: PowerFlow, start: Start | None, seconds_left: Callable[[], float]
    ) -> None:
        kinds, nodes = [given.kind for given in program.circuit.inputs], program.circuit.nodes
        self._program, self._start = program, start
        self._integer = program.binary | program.positions
        self._radius = np.tile([RADIUS[kind] for kind in kinds], (nodes, 1))
        self._follows_milp = np.isin(kinds, ("p", "ratio"))
        inputs = start.inputs if start else np.tile([float(kind == "vm") for kind in kinds], (nodes, 1))
        self._iterate = Iterate(program, flow, inputs, start.voltages if start else flow.flat_start(), seconds_left)
        self._cuts = Cuts(program)
        self._branching = Branching(self._iterate, self._cuts, math.inf)
        self._best = math.inf
        self._tried: set[bytes] = set()

    @property
    def solves(self) -> int:
        return self._iterate.solves

    def points(self) -> Iterator[Point]:
        """One for each choice of the whole numbers, until the search ends or time is up."""
        with suppress(StoppedError):
            hopeless = not self._relax()
            relaxed = self._iterate.cost
            if not hopeless:
                yield from self._try_near_relaxation()
                if self._best < np.inf and (self._start or self._best - relaxed <= self._gap):
                    return
                yield from self._rounds(MILP_NODES)
            if self._best == np.inf:
                yield from self._insist(hopeless)
            elif self._best - relaxed > WORTH_EXPLORING * self._gap / GAP:
                yield from self._explore()

    @property
    def _gap(self) -> float:
        """A total near zero, as negative prices give, is judged against the size of the site instead."""
        return GAP * max(abs(self._iterate.cost), 0.05 * float(self._program.weights.sum()))

    def _try_near_relaxation(self) -> Iterator[Point]:
        """Branch only where the relaxation is in doubt, which gives a plan early."""
        program, agreed = self._program, self._agreed()
        if agreed[self._integer].all():
            yield self._settle()
        else:
            bounds = holding(agreed, self._iterate.x, program.lower, program.upper)
            yield from self._try(self._branching.choose(*bounds, self._effort(MILP_NODES)))

    def _rounds(self, nodes: int) -> Iterator[Point]:
        """Until the MILP has nothing new that promises to beat the best."""
        program = self._program
        for _ in range(MOST_ROUNDS if self._integer.any() else 0):
            choice = self._branching.choose(program.lower, program.upper, self._effort(nodes))
            points = list(self._try(choice))
            yield from points
            if not (choice and points) or self._best - choice.bound <= self._gap:
                return

    def _insist(self, hopeless: bool) -> Iterator[Point]:
        """With no feasible point yet: take the least violation, and branch for longer from there."""
        program, soft = self._program, Branching(self._iterate, self._cuts, LARGEST_PENALTY)
        for _ in range(1 if hopeless else MOST_INSISTING):
            effort = replace(self._effort(MILP_NODES), gap=max(self._gap, 0.01 * self._penalty_paid()))
            points = list(self._try(soft.choose(program.lower, program.upper, effort)))
            yield from points
            if not hopeless:
                yield from self._rounds(25 * MILP_NODES)
            if self._best < np.inf or not points:
                return

    def _explore(self) -> Iterator[Point]:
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
        return Effort(self._gap / 2, self._best - self._gap / 2, nodes)

    def _try(self, choice: Answer | None) -> Iterator[Point]:
        if choice and self._key(choice.x) not in self._tried:
            iterate, program = self._iterate, self._program
            # The MILP's kvar and voltages lie at some far vertex. Follow it only in power and taps.
            reach = np.abs(iterate.inputs(choice.x) - iterate.rows.point.inputs) * self._follows_milp
            bounds = holding(self._integer, choice.x, program.lower, program.upper)
            iterate.step(Proximal(np.maximum(self._radius, reach)), *bounds)
            yield self._settle()

    def _key(self, x: Reals) -> bytes:
        return np.rint(x[self._integer]).astype(int).tobytes()

    def _relax(self) -> bool:
        """A few LPs with fractions allowed, so that the first MILP sees the losses and the limits that bind.

        Returns whether they can meet the limits.
        """
        program, iterate = self._program, self._iterate
        for factor in (1,) if self._start else (20, 4, 2):
            proximal = Proximal(factor * self._radius)
            move = iterate.step(proximal, program.lower, program.upper)
        for _ in range(MOST_IMPROVING_LPS):
            if move.satisfied or move.stuck:
                break
            move = iterate.step(proximal, program.lower, program.upper)
        if move.satisfied:
            self._cuts.add_tangents(move.rows, move.duals)
        return move.satisfied

    def _agreed(self) -> Mask:
        """The whole numbers that are whole in the relaxation, as is all else of their node, and as they were."""
        x, decisions = self._iterate.x, self._program.decisions
        doubts = fractional(x[decisions])
        if self._start:
            doubts |= np.abs(x[decisions] - self._start.decisions) > 0.5
        agreed: Mask = self._integer & ~fractional(x)
        if doubts.any():
            agreed &= np.isin(np.arange(len(x)), decisions)
            agreed[decisions[:, doubts.any(axis=0)]] = False
        return agreed

    def _settle(self) -> Point:
        """With the whole numbers held: improve while that pays, then close the residuals."""
        program, iterate = self._program, self._iterate
        lower, upper = holding(self._integer, iterate.x, program.lower, program.upper)
        proximal = Proximal(self._radius / 2)
        move = last = self._improve(proximal, lower, upper)
        proximal.close()
        for _ in range(MOST_CLOSING_LPS):
            if iterate.feasible or last.stuck:
                break
            proximal.tighten()
            last = iterate.step(proximal, lower, upper)
        self._cuts.add_tangents(move.rows, move.duals)
        self._cuts.spare(iterate.x, self._failed_groups())
        self._tried.add(self._key(iterate.x))
        if iterate.feasible:
            self._best = min(self._best, iterate.cost)
            iterate.multipliers.lower_penalty()
        inputs, prices, violation = iterate.inputs(iterate.x), iterate.load_prices(move), iterate.violations.sum()
        return Point(iterate.x, inputs, iterate.voltages, prices, iterate.cost, float(violation), iterate.feasible)

    def _improve(self, proximal: Proximal, lower: Reals, upper: Reals) -> Move:
        iterate = self._iterate
        for _ in range(MOST_IMPROVING_LPS):
            move = iterate.step(proximal, lower, upper)
            if move.stuck or (move.satisfied and move.stake < self._gap / 3):
                break
        return move
