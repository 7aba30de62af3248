"""The linearised relaxed problem, equation 28 of the paper, as matrices."""

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from optimizer.arrays import Indices, Mask, Matrix, Reals
from optimizer.slr.highs import Matrices
from optimizer.slr.program import Affine, Program
from optimizer.slr.proximal import Proximal
from optimizer.slr.relaxed import Rows


class Subproblems:
    """Adds columns and rows to the program. Its own variables stay first, and the relaxed rows come last."""

    def __init__(self, program: Program) -> None:
        self._program = program
        inputs = program.inputs.matrix
        self._moving, self._weights = _distinct_inputs(program)
        one = eye_array(len(self._moving), format="csr")
        self._with_moves = _stack(program.rows, hstack([inputs[self._moving], -one, one, -one, one], format="csr"))

    def near(self, centre: Reals, proximal: Proximal, lower: Reals, upper: Reals) -> Matrices:
        """Each input's move from `centre` is split into up and down, within its radius and beyond it."""
        program, radius = self._program, proximal.radius.ravel()[self._moving]
        target = (centre.ravel() - program.inputs.offset)[self._moving]
        gentle = proximal.weight * self._weights
        steep = gentle + proximal.steep_weights.ravel()[self._moving] * self._weights
        return Matrices(
            cost=np.concatenate([program.cost, gentle, gentle, steep, steep]),
            offset=program.cost_offset,
            lower=np.concatenate([lower, np.zeros(4 * len(radius))]),
            upper=np.concatenate([upper, radius, radius, np.full(2 * len(radius), np.inf)]),
            rows=self._with_moves,
            row_lower=np.concatenate([program.row_lower, target]),
            row_upper=np.concatenate([program.row_upper, target]),
        )

    def anywhere(self, cuts: Affine, groups: Indices, lower: Reals, upper: Reals) -> Matrices:
        """No proximal terms. Each group of nodes pays the largest of its cuts instead."""
        program, count = self._program, int(self._program.groups.max()) + 1
        paid = csr_array((-np.ones(len(groups)), (np.arange(len(groups)), groups)), shape=(len(groups), count))
        return Matrices(
            cost=np.concatenate([program.cost, np.ones(count)]),
            offset=program.cost_offset,
            lower=np.concatenate([lower, np.zeros(count)]),
            upper=np.concatenate([upper, np.full(count, np.inf)]),
            rows=_stack(program.rows, hstack([cuts.matrix, paid], format="csr")),
            row_lower=np.concatenate([program.row_lower, np.full(len(groups), -np.inf)]),
            row_upper=np.concatenate([program.row_upper, -cuts.offset]),
        )


def with_relaxed_rows(model: Matrices, rows: Rows, prices: tuple[Reals, Reals] | None) -> Matrices:
    """Each residual is an excess less a shortfall, priced by its multiplier and its l1 penalty.

    Without `prices` the rows are hard.
    """
    count, equalities = len(rows.nodes), rows.equalities
    row, sign, cost = np.zeros(0, dtype=int), np.zeros(0), np.zeros(0)
    if prices is not None:
        multipliers, penalties = prices
        row = np.concatenate([np.arange(equalities), np.arange(count)])
        sign = np.concatenate([np.ones(equalities), -np.ones(count)])
        cost = penalties[row] - sign * multipliers[row]
    slacks = csr_array((sign, (row, np.arange(len(row)))), shape=(count, len(row)))
    target = -rows.residuals.offset
    relaxed = hstack([_widen(rows.residuals.matrix, len(model.cost)), slacks], format="csr")
    return Matrices(
        cost=np.concatenate([model.cost, cost]),
        offset=model.offset,
        lower=np.concatenate([model.lower, np.zeros(len(row))]),
        upper=np.concatenate([model.upper, np.full(len(row), np.inf)]),
        rows=_stack(model.rows, relaxed),
        row_lower=np.concatenate([model.row_lower, target[:equalities], np.full(count - equalities, -np.inf)]),
        row_upper=np.concatenate([model.row_upper, target]),
    )


def restricted(model: Matrices, moving: Mask) -> Matrices:
    """In the `moving` variables alone, with the others at their lower bounds. Rows with none of them are left out."""
    still = np.where(moving, 0.0, model.lower)
    rows, activity = model.rows[:, moving], model.rows @ still
    kept = np.diff(rows.indptr) > 0
    return Matrices(
        cost=model.cost[moving],
        offset=model.offset + float(model.cost @ still),
        lower=model.lower[moving],
        upper=model.upper[moving],
        rows=rows[kept],
        row_lower=(model.row_lower - activity)[kept],
        row_upper=(model.row_upper - activity)[kept],
    )


def _distinct_inputs(program: Program) -> tuple[Indices, Reals]:
    """Those that can move, and their weights. Of those that follow one variable alone, the first stands for all."""
    inputs = program.inputs.matrix
    moving = np.flatnonzero(abs(inputs) @ (program.upper > program.lower))
    follows_one = np.diff(inputs.indptr)[moving] == 1
    followed = np.where(follows_one, inputs.indices[inputs.indptr[moving]], inputs.shape[1] + moving)
    _, first, alike = np.unique(followed, return_index=True, return_inverse=True)
    weights = np.zeros(len(moving))
    np.add.at(weights, first[alike], np.repeat(program.weights, len(program.circuit.inputs))[moving])
    distinct = np.sort(first)
    return moving[distinct], weights[distinct]


def _widen(matrix: Matrix, columns: int) -> Matrix:
    return csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], columns))


def _stack(top: Matrix, wider: Matrix) -> Matrix:
    return vstack([_widen(top, wider.shape[1]), wider], format="csr")
