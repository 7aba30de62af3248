"""Cuts a MILP into windows of steps. Branching on all at once multiplies their trees, and in turn only adds them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from optimizer.arrays import Indices, Mask, Matrix
from optimizer.slr.program import Program

# On each side of a window, so that batteries and ramps can make room for its choice.
MARGIN_STEPS = 3


@dataclass(frozen=True)
class Window:
    """Masks of the program's variables."""

    # Those of its own steps, among which the whole numbers are branched on.
    own: Mask
    # Those of the steps after it.
    later: Mask
    # Those that may move: its own, and those of a margin on each side, which takes up what the branching changes.
    moving: Mask


class Timeline:
    """Which steps each variable of a program belongs to."""

    def __init__(self, program: Program) -> None:
        self._program, self._count = program, int(program.steps.max()) + 1

    def count(self, counted: Mask, in_doubt: Mask) -> Indices:
        """Step by step. One in which nothing is `in_doubt` counts for none."""
        first, _ = self._spans
        return np.bincount(first[counted], minlength=self._count) * np.isin(np.arange(self._count), first[in_doubt])

    def windows(self, counts: Indices, size: int, staggered: bool) -> list[Window]:
        """Each has about `size` of the `counts`. `staggered` ones have their edges in the middles of the others."""
        first, last = self._spans
        pieces = math.ceil(counts.sum() / size)
        # Of each step's middle, from 0 to under 1.
        places = (np.cumsum(counts) - counts / 2) / (counts.sum() + 0.5)
        _, starts = np.unique(np.floor(places * pieces + staggered / 2), return_index=True)
        return [
            Window(
                own=(start <= first) & (first < end),
                later=first >= end,
                moving=(last >= start - MARGIN_STEPS) & (first < end + MARGIN_STEPS),
            )
            for start, end in zip(starts, [*starts[1:], self._count], strict=True)
        ]

    def around(self, nodes: Indices) -> Mask:
        """The variables of the nodes' steps, and of those next to them."""
        return np.isin(self._spans[0], self._program.steps[nodes, None] + np.array([-1, 0, 1]))

    @cached_property
    def _spans(self) -> tuple[Indices, Indices]:
        """Each variable's first and last step. One that no node names has the steps of those that share its rows."""
        program = self._program
        named = self._named_steps()
        through_rows = abs(program.rows).T @ (abs(program.rows) @ named)
        own_first, own_last = self._ends(named)
        row_first, row_last = self._ends(csr_array(through_rows))
        is_named = np.diff(named.indptr) > 0
        return np.where(is_named, own_first, row_first), np.where(is_named, own_last, row_last)

    def _named_steps(self) -> Matrix:
        """By variable and step: whether a node's inputs, balances or decisions have it."""
        program, circuit = self._program, self._program.circuit
        inputs, ties = program.inputs.matrix.tocoo(), program.ties.matrix.tocoo()
        columns = np.r_[inputs.col, ties.col, program.decisions.ravel()]
        decision_nodes = np.tile(np.arange(circuit.nodes), len(program.decisions))
        nodes = np.r_[inputs.row // len(circuit.inputs), program.tie_nodes[ties.row], decision_nodes]
        entries = np.ones(len(columns)), (columns, program.steps[nodes])
        return csr_array(entries, shape=(len(program.cost), self._count))

    def _ends(self, steps: Matrix) -> tuple[Indices, Indices]:
        """Of each row. One with no entry spans the whole horizon."""
        steps.sort_indices()
        first, last = np.zeros(steps.shape[0], dtype=np.intp), np.full(steps.shape[0], self._count - 1)
        filled = np.diff(steps.indptr) > 0
        first[filled], last[filled] = (
            steps.indices[steps.indptr[:-1][filled]],
            steps.indices[steps.indptr[1:][filled] - 1],
        )
        return first, last
