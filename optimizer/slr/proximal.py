"""The l1-proximal terms, which keep an iterate near the point where the network was linearised."""

import numpy as np

from optimizer.slr.arrays import Reals

FIRST_WEIGHT = 1e-4
WEIGHT_GROWTH = 5.0  # beta_p
# Beyond its radius a move costs this much more: enough to stop a move for gain, but not one for feasibility.
STEEP_WEIGHT = 1.0
SMALLEST_RADIUS = 1e-9


class Proximal:
    """The weight follows equations 29 and 30 of the paper.

    An LP always jumps to a vertex, while losses put the best kvar between vertices. So each input also has a
    radius, which halves when the input turns back and so closes in on the optimum as a bisection does.
    """

    def __init__(self, radius: Reals) -> None:
        self.weight, self.steep_weight, self.radius = FIRST_WEIGHT, STEEP_WEIGHT, radius
        self._last_move = np.zeros_like(radius)

    def follow(self, move: Reals) -> None:
        size = np.abs(move)
        turned = (move * self._last_move < 0) & (size > SMALLEST_RADIUS)
        held_back = (move * self._last_move > 0) & (size > 0.99 * self.radius)
        self.radius = np.where(turned, np.minimum(self.radius, size) / 2, self.radius)
        self.radius = np.where(held_back, 1.5 * self.radius, self.radius)
        self._last_move = np.where(size > SMALLEST_RADIUS, move, self._last_move)

    def close(self) -> None:
        """From now on, move only for feasibility."""
        self.radius = np.zeros_like(self.radius)

    def tighten(self) -> None:
        self.weight = min(self.weight * WEIGHT_GROWTH, STEEP_WEIGHT)

    def steepen(self) -> None:
        """A large penalty on a violation that cannot be cured would otherwise throw the inputs to and fro."""
        self.steep_weight *= WEIGHT_GROWTH
