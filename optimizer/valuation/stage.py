"""One step of the dynamic program. A worth is given for each PV state and each of the pool's levels."""

from dataclasses import dataclass

import numpy as np

from optimizer.arrays import Reals
from optimizer.valuation.merit_order import MeritOrder
from optimizer.valuation.pool import Pool


@dataclass(frozen=True)
class Stage:
    """The worth is concave, so at any price the batteries have a level to fill up to, and one to keep."""

    pool: Pool
    hours: float
    supply: MeritOrder
    # At the step's end.
    worth: Reals

    def wanted_kw(self, prices: Reals, stored_kwh: Reals) -> Reals:
        """By PV state, price and stored energy: what the batteries would give if the site had any power at it."""
        pool, marginal = self.pool, np.diff(self.worth)[:, None, :] / self.pool.level_kwh
        keep_kwh = pool.level_kwh * (marginal > prices[:, None] - pool.wear_per_kwh).sum(axis=2, keepdims=True)
        fill_kwh = pool.level_kwh * (marginal > prices[:, None] / pool.round_trip).sum(axis=2, keepdims=True)
        kwh = np.where(
            stored_kwh > keep_kwh, stored_kwh - keep_kwh, np.minimum(stored_kwh - fill_kwh, 0) / pool.round_trip
        )
        return np.asarray(np.clip(kwh / self.hours, -pool.most_charge_kw, pool.most_kw))

    def battery_kw(self, loads_kw: Reals, stored_kwh: Reals) -> Reals:
        """By PV state, load and stored energy. Between two tranches of the supply they follow the load."""
        wanted_kw = self.wanted_kw(self.supply.prices, stored_kwh)
        left_kw = loads_kw[:, None] - self.supply.starts_kw[:, None, :]
        kw: Reals = np.minimum(wanted_kw[:, None], left_kw[..., None]).max(axis=2)
        if not self.pool.may_export:
            kw = np.minimum(kw, loads_kw[:, None])
        if not self.pool.may_charge_from_grid:
            kw = np.maximum(kw, -self.supply.weather_kw[:, None, None])
        return kw

    def worth_before(self, loads_kw: Reals, chances: Reals) -> Reals:
        """At the step's start, once its PV state is known but not yet which of these loads it has."""
        pool = self.pool
        kw = self.battery_kw(loads_kw, pool.levels_kwh)
        cost_per_hour = self.supply.cost_per_hour(loads_kw[:, None] - kw) + pool.wear_per_kwh * np.maximum(kw, 0)
        left_kwh = pool.after(pool.levels_kwh, kw, self.hours)
        later = np.array([np.interp(kwh, pool.levels_kwh, row) for kwh, row in zip(left_kwh, self.worth, strict=True)])
        worth: Reals = chances @ (later - self.hours * cost_per_hour)
        return worth
