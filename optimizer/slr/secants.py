"""The losses that a tangent misses when a whole load is switched."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from optimizer.arrays import Matrix, Reals
from optimizer.slr.program import Affine, Program
from optimizer.slr.relaxed import Rows


def switching_losses(program: Program, rows: Rows, curvatures: Reals, x: Reals) -> Affine:
    """To add to the rows, which are linearised at `x`. `curvatures` are those of the losses, by node and input.

    Losses grow with the square of a move. A switched variable is at one of its two bounds, where that square is linear.
    """
    squares = _by_row(program, rows, curvatures) @ program.inputs.matrix.power(2)
    low, high, now = (np.where(program.switched, values, 0) for values in (program.lower, program.upper, x))
    return Affine(csr_array(squares @ diags_array(low + high - 2 * now)), squares @ (now**2 - low * high))


def _by_row(program: Program, rows: Rows, curvatures: Reals) -> Matrix:
    """Each active balance bears the losses of the inputs at a bus as far as it bears the power given there."""
    circuit, slopes = program.circuit, rows.point.balances[:, :, 1:]
    (nodes, balances, width), slacks = slopes.shape, len(circuit.slacks)
    powers = {given.where: column for column, given in enumerate(circuit.inputs) if given.kind == "p"}
    power_there = [powers.get(given.where, column) for column, given in enumerate(circuit.inputs)]
    borne = curvatures[:, None] * np.abs(slopes[:, :slacks][:, :, power_there])
    node, slack, column = np.indices(borne.shape).reshape(3, -1)
    entries = borne.ravel(), (node * balances + slack, node * width + column)
    return csr_array(entries, shape=(len(rows.nodes), nodes * width))
