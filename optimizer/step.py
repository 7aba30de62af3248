"""What one step of the horizon is expected to bring."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from config.devices.curtailable import Curtailable
from config.devices.load import Load
from config.devices.renewable import Renewable
from config.network import Network

# Of each of the loads in a step's spread, from the lowest up.
SPREAD_CHANCES = (0.1, 0.25, 0.3, 0.25, 0.1)


@dataclass(frozen=True)
class Sky:
    """One step's PV states, as shares of clear-sky output, and the chances of arriving in each from each before."""

    levels: tuple[float, ...]
    moves: tuple[tuple[float, ...], ...]
    # The least and the most that the sun may give. In a firm step they are two more states, after the others.
    extremes: tuple[float, ...] = ()


@dataclass(frozen=True)
class Step:
    time: datetime
    minutes: int
    load_kw: float
    pv_clear_sky: float
    import_price: float
    export_price: float
    # No connection is closed. An off-grid site always is.
    islanded: bool
    # Still connected, but the breaker is due to open: carry the site's own load, so that it opens gently.
    handover: bool = False
    # Of the loads that have a forecast of their own.
    loads_kw: Mapping[str, float] = field(default_factory=dict)
    # The tariff's, on all connections together.
    max_export_kw: float = math.inf
    # How far above its forecast the whole load may come.
    load_band_kw: float = 0.0
    # What the whole load may be, less its forecast. Empty if the forecast is taken as sure.
    load_spread_kw: tuple[float, ...] = ()
    # Without it, the step follows the problem's own chain.
    sky: Sky | None = None
    # Where arrays face different ways: each one's output for each rated kW, over that of all. 1 if it is left out.
    pv_split: Mapping[str, float] = field(default_factory=dict)
    # What wind and water offer.
    renewables_kw: Mapping[str, float] = field(default_factory=dict)

    @property
    def hours(self) -> float:
        return self.minutes / 60

    @property
    def total_load_kw(self) -> float:
        return self.load_kw + sum(self.loads_kw.values())

    def offered_kw(self, unit: Curtailable, sun_share: float) -> float:
        """While all PV arrays together could give this share of their rating."""
        if isinstance(unit, Renewable):
            return min(self.renewables_kw[unit.name], unit.rated_kw)
        return unit.rated_kw * min(sun_share * self.pv_split.get(unit.name, 1.0), 1)

    def demand_kw(self, load: Load, network: Network) -> float:
        if load.share_of_bus is None:
            return self.loads_kw[load.name]
        nominal_kw = load.share_of_bus * network.buses[network.bus_index[load.bus]].load_kw
        return nominal_kw * self.load_kw / network.nominal_load_kw
