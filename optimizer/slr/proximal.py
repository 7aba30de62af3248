"""The l1-proximal terms, which keep an iterate near the point where the network was linearised."""

import numpy as np

from optimizer.arrays import Reals

FIRST_WEIGHT = 1e-4
WEIGHT_GROWTH = 5.0  # beta_p
# Beyond its radius a move costs this much more: enough to stop a move for gain, but not one for feasibility.
STEEP_WEIGHT = 1.0
STEEPEST_WEIGHT = 1e6
SMALLEST_MOVE = 1e-9


class Proximal:
    """The weight grows as in equation 29 of the paper, and falls back (30) with each new Proximal.

    An LP always jumps to a vertex, while losses put the best kvar between vertices. So each input also has a
    radius, which halves when the input turns back and so closes in on the optimum as a bisection does.
    """

    def __init__(self, radius: Reals) -> None:
        self.weight, self.radius = FIRST_WEIGHT, radius
        self.steep_weights = np.full_like(radius, STEEP_WEIGHT)
        self._last_move = np.zeros_like(radius)

    def follow(self, move: Reals) -> None:
        size = np.abs(move)
        turned = (move * self._last_move < 0) & (size > SMALLEST_MOVE)
        held_back = (move * self._last_move > 0) & (size > 0.99 * self.radius)
        # An input that swings right through its radius gains more from a move than the steep weight takes.
        swings = turned & (size > 1.01 * self.radius) & (size > np.abs(self._last_move) / 2)
        self._steepen(np.where(swings, WEIGHT_GROWTH, 1.0))
        self.radius = np.where(turned, np.minimum(self.radius, size) / 2, self.radius)
        self.radius = np.where(held_back, 2 * self.radius, self.radius)
        self._last_move = np.where(size > SMALLEST_MOVE, move, self._last_move)

    def close(self) -> None:
        """From now on, move only for feasibility."""
        self.radius = np.zeros_like(self.radius)

    def tighten(self) -> None:
        self.weight = min(self.weight * WEIGHT_GROWTH, STEEP_WEIGHT)

    def damp(self) -> None:
        """A large penalty on a violation that cannot be cured would otherwise throw the inputs to and fro."""
        self._steepen(WEIGHT_GROWTH)

    def _steepen(self, factor: Reals | float) -> None:
        self.steep_weights = np.minimum(self.steep_weights * factor, STEEPEST_WEIGHT)
