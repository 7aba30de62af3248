"""How each bus's load differs from its forecast."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

# No period is a multiple of another, so the sum does not repeat. As in real load, the slow waves are the large ones.
PERIODS_MINUTES = np.array([7.0, 23.0, 71.0, 311.0])
SHARES_OF_VARIANCE = np.array([0.05, 0.15, 0.3, 0.5])


class LoadError:
    """A sum of waves with drawn phases. It depends only on the seed and the time, and not on when it is asked."""

    def __init__(self, buses: Sequence[int], deviation_pct: float, seed: int) -> None:
        self._buses = buses
        self._amplitudes = deviation_pct / 100 * np.sqrt(2 * SHARES_OF_VARIANCE)
        self._phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, (len(buses), len(PERIODS_MINUTES)))
        # All buses share the slowest wave, as they share the weather. Otherwise their errors would cancel.
        self._phases[:, -1] = self._phases[0, -1]

    def factors(self, moment: datetime) -> dict[int, float]:
        """By the bus's number."""
        angles = 2 * np.pi * (moment.timestamp() / 60 / PERIODS_MINUTES % 1) + self._phases
        factors = 1 + np.sin(angles) @ self._amplitudes
        return dict(zip(self._buses, factors.tolist(), strict=True))
