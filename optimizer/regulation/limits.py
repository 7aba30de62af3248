"""The limits that regulation holds, in one form: a value, as a share of its own size, is at most so much."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from optimizer.arrays import Complexes, Reals

Kind = Literal["rating", "apparent power", "voltage", "branch", "exchange", "grid kvar", "wear"]
# What passing a limit by its whole size weighs, beside the costs of the moves that could hold it.
WEIGHTS: dict[Kind, float] = {
    "rating": 1e6,
    "apparent power": 1e6,
    "voltage": 1e4,
    "branch": 1e4,
    "exchange": 1e3,
    "grid kvar": 300.0,
    "wear": 300.0,
}
# These limit the magnitude of a complex power.
ROUND: tuple[Kind, ...] = ("apparent power", "branch")
# So 1% of any limit's size is 0.002 pu of voltage.
VOLTAGE_SIZE_PU = 0.2


@dataclass(frozen=True)
class Limit:
    """Limits of one kind, place by place along the last axis."""

    kind: Kind
    values: Complexes
    most: Reals

    @property
    def levels(self) -> Reals:
        return np.abs(self.values) if self.kind in ROUND else self.values.real

    @property
    def excess(self) -> Reals:
        return self.levels - self.most

    @property
    def total_excess(self) -> float:
        return float(np.maximum(self.excess, 0).sum())


def between(kind: Kind, values: Reals, ranges: Sequence[tuple[float, float]] | Reals, sizes: Reals | float) -> Limit:
    """The upper limits come first, and then the lower ones."""
    low, high = np.reshape(ranges, (-1, 2)).T / sizes
    shares = values / sizes
    return Limit(kind, np.concatenate([shares, -shares], axis=-1).astype(complex), np.concatenate([high, -low]))
