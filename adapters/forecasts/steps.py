"""A horizon's steps, from the tariff and from whatever knows the load, the sun and the prices."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from adapters.series.series import moment
from config.site.providers import PRICES
from config.site.site import Site
from optimizer.arrays import Mask, Reals
from optimizer.step import Step

# Given a quantity's name, the edges of the base steps in seconds since 1970, and which of them it is needed for.
Lookup = Callable[[str, Reals, Mask], Reals]


class Span:
    """A horizon, cut into base steps."""

    def __init__(self, site: Site, start: datetime, lengths_minutes: Sequence[int]) -> None:
        self._site, self._minutes, base = site, lengths_minutes, site.horizon.step_minutes
        self._parts = np.array(lengths_minutes) // base
        self._firsts = np.cumsum(self._parts) - self._parts
        self.edges = start.timestamp() + 60.0 * base * np.arange(self._parts.sum() + 1)
        self.starts = [moment(edge) for edge in self.edges[:-1]]

    def means(self, values: Reals) -> list[float]:
        """From one value for each base step to one for each step."""
        means: list[float] = (np.add.reduceat(values, self._firsts) / self._parts).tolist()
        return means

    def steps(self, lookup: Lookup) -> tuple[Step, ...]:
        site, always = self._site, np.full(len(self.starts), True)
        local = [start.astimezone(site.zone) for start in self.starts]
        known = {
            name: self.means(lookup(name, self.edges, always))
            for name in (*site.load_columns, "pv_clear_sky", "grid_available")
        }
        for name in PRICES:
            fixed, side = np.array([site.tariff.setting(name, at) for at in local], float), name.removesuffix("_price")
            if np.isnan(fixed).any():
                market = lookup(name, self.edges, np.isnan(fixed)) * getattr(site.tariff, f"{side}_factor")
                markups = [site.tariff.setting(f"{side}_markup", at) for at in local]
                fixed = np.where(np.isnan(fixed), market + np.array(markups), fixed)
            known[name] = self.means(fixed)
        limits = np.array([site.tariff.setting("max_export_kw", at) for at in local], float)
        export_kw = np.minimum.reduceat(np.where(np.isnan(limits), math.inf, limits), self._firsts).tolist()
        return tuple(
            Step(
                time=self.starts[first],
                minutes=minutes,
                load_kw=known["load_kw"][t],
                pv_clear_sky=known["pv_clear_sky"][t],
                import_price=known["import_price"][t],
                export_price=known["export_price"][t],
                islanded=site.plans_island(self.starts[first], minutes) or known["grid_available"][t] < 1 - 1e-9,
                loads_kw={load.name: known[load.column][t] for load in site.loads if not load.share_of_bus},
                max_export_kw=export_kw[t],
            )
            for t, (first, minutes) in enumerate(zip(self._firsts, self._minutes, strict=True))
        )


def clear_sky_at(site: Site, edges: Reals) -> Reals:
    """No sun, for a site that does not say where it is."""
    if site.location is None:
        return np.zeros(len(edges) - 1)
    from adapters.forecasts.clear_sky import clear_sky_shares  # pvlib takes over a second to import

    return clear_sky_shares(site.location, edges)
