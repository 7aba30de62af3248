"""A one-period optimal power flow case: a network, and units with cost curves."""

from dataclasses import dataclass
from itertools import pairwise

from config.network import Network


@dataclass(frozen=True)
class Polynomial:
    """Cost per hour, of kW or kvar. The coefficients run from the constant upwards."""

    coefficients: tuple[float, ...] = ()

    def __call__(self, power: float) -> float:
        return sum(coefficient * power**degree for degree, coefficient in enumerate(self.coefficients))


@dataclass(frozen=True)
class Piecewise:
    """Cost per hour, convex, through points of power and cost. The end segments run on."""

    points: tuple[tuple[float, float], ...]

    def __call__(self, power: float) -> float:
        return max(c0 + (c1 - c0) * (power - p0) / (p1 - p0) for (p0, c0), (p1, c1) in pairwise(self.points))


@dataclass(frozen=True)
class Output:
    """A unit's range and cost, in kW or in kvar."""

    low: float
    high: float
    cost: Polynomial | Piecewise


@dataclass(frozen=True)
class Unit:
    # Its row in the case's table of generators, counted from 1.
    number: int
    bus: int
    active: Output
    reactive: Output


@dataclass(frozen=True)
class OpfCase:
    network: Network
    reference_bus: int
    units: tuple[Unit, ...]
