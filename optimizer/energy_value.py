"""What the hours after a plan's first step, and after its horizon, make stored energy worth. See `valuation/`."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from optimizer.step import Step

Range = tuple[float, float]
# A curve has so many straight pieces, all of the same width.
PIECES = 20


@dataclass(frozen=True)
class Curve:
    """The worth of an energy. Each piece's price is no higher than that of the one before."""

    piece_kwh: float
    prices: tuple[float, ...]

    def worth(self, kwh: float) -> float:
        filled = (min(max(kwh - i * self.piece_kwh, 0), self.piece_kwh) for i in range(len(self.prices)))
        return sum(price * piece_kwh for price, piece_kwh in zip(self.prices, filled, strict=True))


@dataclass(frozen=True)
class EndValue:
    """At the end of the horizon, whose last step starts at `last_step`."""

    last_step: datetime
    # Of what the batteries together could deliver, by PV state.
    stored: tuple[Curve, ...]
    # Of what a flexible load gets within the horizon, in a window that outlasts it. By its name and that window.
    delivered: Mapping[tuple[str, int], Curve]


@dataclass(frozen=True)
class Aim:
    """For the first step, in one PV state."""

    battery_kw: Range
    # Of the grid, the generators, the sun and the wind together. Where it is fixed, the batteries follow the load.
    supply_kw: Range


@dataclass(frozen=True)
class Guide:
    """What the batteries together should do in the first step."""

    aims: Mapping[int, Aim]
    # For each kWh by which an aim is missed.
    price: float
    # Their power while the site exports, while it imports, and while it sets a new billing peak.
    exporting_kw: float
    importing_kw: float
    peaking_kw: float


@dataclass(frozen=True)
class EnergyValue:
    # The steps after the horizon that it was found from.
    beyond: tuple[Step, ...]
    end: EndValue | None
    guide: Guide | None
