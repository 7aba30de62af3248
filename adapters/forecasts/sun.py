"""What forecasts of PV power, for the whole site or for single arrays, say about the coming steps."""

from collections.abc import Mapping

import numpy as np

from adapters.forecasts.steps import Span
from config.site.site import Site
from optimizer.arrays import Reals
from optimizer.forecasting.chain import LEAST_CLEAR_SKY


class SunForecast:
    """Its arrays of figures have a column for each base step, and those of single arrays a row for each."""

    def __init__(
        self, site: Site, span: Span, clear_sky: Reals, site_kw: Reals, arrays_kw: Mapping[str, Reals]
    ) -> None:
        """The forecasts are NaN where there is none. `arrays_kw` has only the arrays with a provider of their own."""
        self._site, self._span, self._site_kw = site, span, site_kw
        self._rated_kw = np.array([[pv.rated_kw] for pv in site.pvs])
        self._clear_kw = self._rated_kw * clear_sky * span.pv_split
        self._kw = np.array([arrays_kw.get(pv.name, np.full(len(clear_sky), np.nan)) for pv in site.pvs])
        self._told = ~np.isnan(self._kw)

    def indices(self) -> list[float]:
        """Each step's clear-sky index, over an hour around it, since forecasts are coarse where the sun rises fast.

        The arrays' own forecasts serve if they cover the site, or if there is none for the whole site.
        """
        whole = ~self._told.all(axis=0) & ~np.isnan(self._site_kw)
        counted = self._told | whole
        kw = np.where(whole, self._site_kw, np.nansum(self._kw, axis=0))
        clear_kw = (self._clear_kw * counted).sum(axis=0)
        half = 30 // self._site.horizon.step_minutes
        window = np.ones(2 * half + 1)
        sums = (np.convolve(each, window)[half : half + len(kw)] for each in (kw, clear_kw))
        least_kw = LEAST_CLEAR_SKY * (self._rated_kw * counted.any(axis=1, keepdims=True)).sum() * len(window)
        pairs = zip(*map(self._span.means, sums), strict=True)
        return [given / clear if clear >= least_kw > 0 else np.nan for given, clear in pairs]

    def splits(self) -> list[dict[str, float]]:
        """For each step. Arrays with forecasts of their own share their part of the output as those forecasts do."""
        told_kw, their_clear_kw = np.nansum(self._kw, axis=0), (self._clear_kw * self._told).sum(axis=0)
        scale = their_clear_kw / np.where(told_kw > 0, told_kw, np.nan)
        as_told_kw = self._kw * scale
        return self._span.splits(np.where(np.isnan(as_told_kw), self._clear_kw, as_told_kw) / self._rated_kw)
