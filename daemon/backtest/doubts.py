"""Signs that a record is another site's, or in other units."""

from collections.abc import Iterator

import numpy as np

from adapters.forecasts.steps import clear_sky_at
from config.site.backtest import PV_FORECAST
from config.site.site import Site
from daemon.backtest.record import Record


def doubts(record: Record, site: Site) -> Iterator[str]:
    load_kw = np.nanmax(sum(record.values[name] for name in site.load_columns))
    supply_kw = site.max_import_kw + sum(unit.max_kw for unit in site.generators) or site.dispatchable_kw
    if not 0.02 * supply_kw < load_kw < 1.5 * supply_kw:
        yield f"the load peaks at {load_kw:.4g} kW, where grid and generators give {supply_kw:.4g}; see --unit"
    if site.pvs:
        yield from _of_the_sun(record, site)
    if PV_FORECAST in record.values:
        yield from _of_the_forecast(record)
    for name, unit in site.renewable_columns.items():
        if not 0.05 * unit.rated_kw < (peak_kw := np.nanmax(record.values[name])) < 1.2 * unit.rated_kw:
            yield f"{name} peaks at {peak_kw:.4g} kW, and its rating is {unit.rated_kw:.4g}; see --unit"
    if "price" in record.values:
        yield from _of_the_prices(record, site)


def _of_the_sun(record: Record, site: Site) -> Iterator[str]:
    pv_kw = np.nan_to_num(record.values["pv_kw"])
    clear_sky = clear_sky_at(site, record.start.timestamp() + record.step.seconds * np.arange(len(pv_kw) + 1.0))
    if pv_kw.max() > 1.1 * site.pv_kw:
        yield f"PV reaches {pv_kw.max():.4g} kW, and is cut at the site's {site.pv_kw:.4g}; see --unit and --pv-scale"
    if pv_kw.max() < 0.4 * (clear_kw := site.pv_kw * clear_sky.max()):
        yield f"PV reaches {pv_kw.max():.4g} kW, where a clear sky gives {clear_kw:.4g}; see --unit and --pv-scale"
    if pv_kw[clear_sky <= 0].sum() > 0.05 * pv_kw.sum():
        yield "PV gives power in the site's night; check [location] and the history's times"


def _of_the_forecast(record: Record) -> Iterator[str]:
    both = ~np.isnan(record.values[PV_FORECAST] + record.values["pv_kw"])
    forecast_kw, measured_kw = (record.values[name][both] for name in (PV_FORECAST, "pv_kw"))
    if not measured_kw.any():
        return
    if not 0.5 < (ratio := forecast_kw.sum() / measured_kw.sum()) < 2:
        yield f"the PV forecast is {ratio:.4g} times what was measured; it must be in the same unit"
    if np.array_equal(forecast_kw, measured_kw):
        yield "the PV forecast is exactly what was measured, which nobody could have known"


def _of_the_prices(record: Record, site: Site) -> Iterator[str]:
    """The currency is not known, so only the site's own prices give a scale."""
    own = [unit.full_load_cost_per_kwh for unit in site.generators]
    dearest = max([*own, site.tariff.import_markup, site.tariff.import_price or 0])
    price = np.nanmean(np.abs(record.values["price"]))
    if dearest > 0 and not dearest / 200 < price < 20 * dearest:
        yield f"a kWh costs {price:.3g} on the market, and {dearest:.3g} in the site file; see --price-unit"
