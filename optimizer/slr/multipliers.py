"""The prices on the relaxed rows: equations 18 to 22 of the paper."""

import numpy as np

from optimizer.arrays import Reals

# In the solver's units, where a step of typical load at a typical price costs 1.
FIRST_PENALTY = 100.0
LARGEST_PENALTY = 1e4
PENALTY_GROWTH = 10.0  # beta
STEP_M = 5.0
STEP_R = 0.1


class Multipliers:
    def __init__(self) -> None:
        self.penalty = FIRST_PENALTY
        self._values: Reals = np.zeros(0)
        self._updates = 0
        self._step = self._last_norm = 0.0

    def values(self, rows: int) -> Reals:
        """Rows are only ever appended, and a new one starts at zero."""
        return np.pad(self._values, (0, rows - len(self._values)))

    def update(self, violations: Reals) -> None:
        """Move along the violations, which are not all zero. Those of inequalities are never negative."""
        norm = float(np.linalg.norm(violations))
        if self._updates:
            k = self._updates
            alpha = 1 - 1 / (STEP_M * k ** (1 - 1 / k**STEP_R))
            self._step *= alpha * self._last_norm / norm
        else:
            self._step = FIRST_PENALTY / norm
        self._values = self.values(len(violations)) + self._step * violations
        self._updates, self._last_norm = self._updates + 1, norm

    def raise_penalty(self) -> None:
        self.penalty = min(self.penalty * PENALTY_GROWTH, LARGEST_PENALTY)

    def lower_penalty(self) -> None:
        self.penalty = max(self.penalty / PENALTY_GROWTH, FIRST_PENALTY)
