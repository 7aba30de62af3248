"""How far inside its limits the plant is kept: by as much as it has lately moved of itself between two polls."""

import math
from collections.abc import Collection

import numpy as np

from optimizer.arrays import Reals
from optimizer.regulation.limits import ROUND, Kind
from optimizer.regulation.prediction import Limits

# As shares of a limit's size. A voltage is partly estimated, so it always has some.
LEAST: dict[Kind, float] = {"voltage": 0.005, "branch": 0.0, "exchange": 0.0, "grid kvar": 0.0}
MOST = 0.025
POLLS_AHEAD = 2.0
FORGETTING_SECONDS = 300.0


class Margins:
    def __init__(self) -> None:
        self._expected: dict[Kind, tuple[Reals, Reals]] = {}
        self._surprises: dict[Kind, Reals] = {}
        self._drifts: dict[Kind, Reals] = {}

    def expect(self, predicted: Collection[Limits]) -> None:
        """The next poll should find the plant between these."""
        levels = {kind: [limits[kind].levels for limits in predicted if kind in limits] for kind in LEAST}
        self._expected = {kind: (np.min(each, axis=0), np.max(each, axis=0)) for kind, each in levels.items() if each}

    def add(self, present: Limits, seconds: float) -> None:
        """A single jump says nothing of the next poll, so only what two polls in a row have seen counts."""
        kept = math.exp(-seconds / FORGETTING_SECONDS)
        for kind in self._expected.keys() & present.keys():
            levels = present[kind].levels
            surprise = np.abs(levels - np.clip(levels, *self._expected[kind]))
            repeated = np.minimum(surprise, self._surprises.get(kind, 0))
            self._drifts[kind] = np.maximum(repeated, kept * self._drifts.get(kind, 0))
            self._surprises[kind] = surprise

    def of(self, present: Limits) -> dict[Kind, Reals]:
        margins = {}
        for kind in LEAST.keys() & present.keys():
            most = present[kind].most
            width = most if kind in ROUND else most + np.roll(most, len(most) // 2)
            wanted = LEAST[kind] + np.minimum(POLLS_AHEAD * self._drifts.get(kind, 0), MOST)
            margins[kind] = np.minimum(wanted, width / 4)
        return margins
