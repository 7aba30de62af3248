"""The current point of the iteration, and the LP that moves it on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optimizer.arrays import Mask, Reals
from optimizer.slr.highs import Answer, Effort, Highs, Matrices
from optimizer.slr.multipliers import LARGEST_PENALTY, Multipliers
from optimizer.slr.powerflow import BEYOND_LIMITS_PU, Linearisation, PowerFlow, Voltages
from optimizer.slr.program import Program
from optimizer.slr.proximal import Proximal
from optimizer.slr.relaxed import RelaxedRows, Rows
from optimizer.slr.subproblem import Subproblems, with_relaxed_rows

# A limit this close to binding gets its row before the next move can break it.
NEAR_LIMIT_PU = 0.005
# A fifth of what the verifier allows, in the network's own per unit.
TOLERANCE_PU = 2e-7


class StoppedError(Exception):
    """HiGHS gave no answer: the deadline has passed, or the arithmetic has broken down."""


@dataclass(frozen=True)
class Move:
    """What one LP did."""

    rows: Rows
    duals: Reals
    # The larger of what the move was expected to save, and what the linearisation's error then cost.
    stake: float
    # Whether the linearised rows all held; if not, whether even the largest penalty no longer gets anywhere.
    satisfied: bool
    stuck: bool
    # The linearised rows' violations.
    left: Reals


class Iterate:
    rows: Rows

    def __init__(
        self,
        program: Program,
        flow: PowerFlow,
        inputs: Reals,
        voltages: Voltages,
        seconds_left: Callable[[], float],
        highs: Highs,
    ) -> None:
        self.program, self.seconds_left = program, seconds_left
        self.subproblems, self.multipliers = Subproblems(program), Multipliers()
        self.tolerance = TOLERANCE_PU * min(1.0, program.circuit.network.base_kva / program.circuit.base_kva)
        self.solves, self.out_of_time = 0, False
        # After each LP: the solves so far, the cost and the largest violation.
        self.progress: list[tuple[int, float, float]] = []
        self.x = np.zeros(len(program.cost))
        # While other whole numbers can be tried, a choice that fails is given up early, and the voltages are kept from
        # collapse, where tangents point the wrong way. As a last resort the LPs go on to the least true violation.
        self.last_resort = not program.integer.any()
        self._flow, self._relaxed, self._highs = flow, RelaxedRows(program, flow), highs
        self._take(flow.linearise(program.load_shares, inputs, voltages))

    @property
    def cost(self) -> float:
        return float(self.program.cost @ self.x + self.program.cost_offset)

    @property
    def scale(self) -> float:
        """Of the cost. A total near zero, as negative prices give, is judged against the size of the site instead."""
        return max(abs(self.cost), 0.05 * float(self.program.weights.sum()))

    @property
    def violations(self) -> Reals:
        """The sizes of the relaxed rows' exact violations."""
        return np.abs(self.rows.violations(self.x))

    @property
    def feasible(self) -> bool:
        # One more Newton step is taken for the answer, which squares the mismatch.
        return bool(self.violations.max() <= self.tolerance and self.rows.point.mismatch.max() <= 1e-5)

    @property
    def voltages(self) -> Voltages:
        return self._flow.voltages_at(self.rows.point, self.rows.point.inputs, self._beyond_limits_pu)

    def inputs(self, x: Reals) -> Reals:
        return self.program.inputs(x).reshape(self.program.circuit.nodes, -1)

    def watch_limits_broken_by(self, inputs: Reals, by: float) -> bool:
        """Returns whether the linearised network has limits that `inputs` break and that had no row."""
        found = self._relaxed.watch(self.rows.point, inputs, margin=-by)
        if found:
            self.rows = self._relaxed.linearise(self.rows.point)
        return bool(found)

    def step(self, proximal: Proximal, lower: Reals, upper: Reals) -> Move:
        """Solve the linearised relaxed problem, update the multipliers and the penalty, and linearise again."""
        rows, before, violated_before = self.rows, self.x, self.violations.sum()
        model = self.subproblems.near(rows.point.inputs, proximal, lower, upper)
        count = len(rows.nodes)
        model = with_relaxed_rows(
            model, rows, (self.multipliers.values(count), np.full(count, self.multipliers.penalty))
        )
        seconds = self.seconds_left()
        answer = self._highs.solve_lp(model, seconds) if seconds > 0 else None
        self.solves += 1
        if answer is None:
            self.out_of_time |= seconds <= 0 or self._highs.ran_out_of_time
            raise StoppedError
        x, duals = answer.x[: len(before)], -answer.row_duals[-len(rows.nodes) :]
        violations = rows.violations(x)
        satisfied, hardest = np.abs(violations).max() <= self.tolerance, self.multipliers.penalty >= LARGEST_PENALTY
        if not satisfied:
            self.multipliers.update(violations)
            self.multipliers.raise_penalty()
        try:
            self._take(self._flow.follow(self.program.load_shares, self.inputs(x), rows.point, self._beyond_limits_pu))
        except RuntimeError as singular:
            raise StoppedError from singular
        self.x, violated = x, np.abs(self.rows.violations(x))
        self.progress.append((self.solves, self.cost, float(violated.max())))
        proximal.follow(self.rows.point.inputs - rows.point.inputs)
        gain = (self.program.cost + duals @ rows.residuals.matrix) @ (before - x)
        error = duals @ (self.rows.residuals(x)[: len(duals)] - rows.residuals(x))
        totals = violated_before, np.abs(violations).sum(), violated.sum()
        if hardest and not satisfied:
            proximal.damp()
        stuck = hardest and not satisfied and max(totals) < 1.02 * min(totals)
        return Move(rows, duals, float(max(abs(gain), abs(error))), bool(satisfied), bool(stuck), violations)

    def solve_milp(
        self, highs: Highs, model: Matrices, integer: Mask, effort: Effort, guess: Reals | None
    ) -> Answer | None:
        """Half of the time stays for the LPs, without which its choice is no plan."""
        answer = highs.solve_milp(model, integer, effort, guess, self.seconds_left() / 2)
        self.out_of_time |= highs.ran_out_of_time
        self.solves += 1
        return answer

    def loss_curvatures(self) -> Reals:
        return self._flow.loss_curvatures(self.rows.point)

    def move_to(self, x: Reals) -> None:
        """To a point that gives the network the same inputs."""
        self.x = x

    def load_prices(self, move: Move) -> Reals:
        return self._flow.load_prices(move.rows.point, self._relaxed.prices(move.rows, move.duals))

    @property
    def _beyond_limits_pu(self) -> float:
        return np.inf if self.last_resort else BEYOND_LIMITS_PU

    def _take(self, point: Linearisation) -> None:
        self._relaxed.watch(point, point.inputs, NEAR_LIMIT_PU)
        self.rows = self._relaxed.linearise(point)
