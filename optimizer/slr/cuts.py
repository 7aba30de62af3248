"""What the MILP remembers of the points that it has been to."""

import numpy as np
from scipy.sparse import csr_array, vstack

from optimizer.arrays import Indices, Mask, Matrix, Reals
from optimizer.slr.multipliers import LARGEST_PENALTY
from optimizer.slr.program import Affine, Program
from optimizer.slr.relaxed import SMALLEST_COEFFICIENT, Rows


class Cuts:
    """Charges on groups of nodes. In the MILP each group pays the largest of its own."""

    def __init__(self, program: Program) -> None:
        self._program, self._count = program, int(program.groups.max()) + 1
        self.charges = Affine(csr_array((0, len(program.cost))), np.zeros(0))
        self.groups: Indices = np.zeros(0, dtype=np.intp)
        self._known: list[tuple[Reals, Mask]] = []

    def add_tangents(self, rows: Rows, duals: Reals) -> None:
        """One linearisation makes every other commitment look better than it is, because losses and voltage
        drops grow faster than their tangents. Left at that, the MILP goes to and fro between two commitments.

        A point's linearised residuals, weighted by their duals, charge what the MILP would overlook there.
        """
        entries = self._program.groups[rows.nodes], np.arange(len(duals))
        summed = csr_array((duals, entries), shape=(self._count, len(duals)))
        self._add(summed @ rows.residuals.matrix, np.asarray(summed @ rows.residuals.offset), np.arange(self._count))

    def spare(self, x: Reals, failed_groups: Indices) -> None:
        """The problem is not convex, so a tangent can be wrong. None may charge a group where it is known to hold."""
        self._known.append((x, ~np.isin(np.arange(self._count), failed_groups)))
        self._lower_to_known()

    def forbid(self, x: Reals, groups: Indices) -> None:
        """Rule out, for each of the groups, exactly the binaries that it has in `x`."""
        program = self._program
        for group in groups:
            columns = np.unique(program.decisions[:, program.groups == group])
            columns = columns[program.binary[columns]]
            signs = np.where(x[columns] > 0.5, 1.0, -1.0)
            row = csr_array((signs, columns, [0, len(columns)]), shape=(1, len(x)))
            self._add(LARGEST_PENALTY * row, LARGEST_PENALTY * (1 - (signs > 0).sum(keepdims=True)), np.array([group]))

    def _add(self, matrix: Matrix, offset: Reals, groups: Indices) -> None:
        matrix.data[np.abs(matrix.data) < SMALLEST_COEFFICIENT] = 0
        matrix.eliminate_zeros()
        self.charges = Affine(vstack([self.charges.matrix, matrix], format="csr"), np.r_[self.charges.offset, offset])
        self.groups = np.r_[self.groups, groups]
        self._lower_to_known()

    def _lower_to_known(self) -> None:
        for x, holds in self._known:
            overcharge = np.maximum(self.charges(x), 0) * holds[self.groups]
            self.charges = Affine(self.charges.matrix, self.charges.offset - overcharge)
