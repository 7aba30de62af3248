"""A horizon's steps, from the tariff and from whatever knows the load, the sun and the prices."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cached_property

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

    @cached_property
    def pv_split(self) -> Reals:
        """For each array and base step, its clear-sky output for each rated kW, over that of all arrays."""
        site = self._site
        if len(site.planes(site.pvs)) < 2:
            return np.ones((len(site.pvs), len(self.starts)))
        return _over_their_mean(site, _clear_skies(site, self.edges))

    def splits(self, shares: Reals) -> list[dict[str, float]]:
        """The same for each step, from each array's output in each base step. An even part is left out."""
        split = _over_their_mean(self._site, np.add.reduceat(shares, self._firsts, axis=1)).round(12)
        names = [pv.name for pv in self._site.pvs]
        return [{name: part for name, part in zip(names, step, strict=True) if part != 1} for step in split.T.tolist()]

    def steps(self, lookup: Lookup) -> tuple[Step, ...]:
        site, always = self._site, np.full(len(self.starts), True)
        local = [start.astimezone(site.zone) for start in self.starts]
        names = (*site.load_columns, *site.renewable_columns, "pv_clear_sky", *["grid_available"] * bool(site.grids))
        found = {name: lookup(name, self.edges, always) for name in names}
        known = {name: self.means(values) for name, values in found.items()}
        splits = self.splits(found["pv_clear_sky"] * self.pv_split)
        if not site.grids:
            known |= {name: [0.0] * len(self._minutes) for name in ("grid_available", *PRICES)}
        for name in site.price_columns:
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
                pv_split=splits[t],
                renewables_kw={unit.name: known[unit.column][t] for unit in site.renewables},
            )
            for t, (first, minutes) in enumerate(zip(self._firsts, self._minutes, strict=True))
        )


def clear_sky_at(site: Site, edges: Reals) -> Reals:
    """Of all arrays together."""
    return _mean_of_arrays(site, _clear_skies(site, edges))


def _clear_skies(site: Site, edges: Reals) -> Reals:
    """A row for each array. No sun, for a site that does not say where it is."""
    if site.location is None or not site.pvs:
        return np.zeros((len(site.pvs), len(edges) - 1))
    from adapters.forecasts.clear_sky import clear_sky_shares  # pvlib takes over a second to import

    return np.array([clear_sky_shares(site.location.of(pv), edges) for pv in site.pvs])


def _mean_of_arrays(site: Site, shares: Reals) -> Reals:
    mean: Reals = np.array([pv.rated_kw / site.pv_kw for pv in site.pvs]) @ shares
    return mean


def _over_their_mean(site: Site, shares: Reals) -> Reals:
    mean = _mean_of_arrays(site, shares)
    split: Reals = np.divide(shares, mean, out=np.ones_like(shares), where=mean > 0)
    return split
