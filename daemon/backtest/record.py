"""What a site measured, and what its market charged."""

import logging
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from adapters.files.site_file import SiteFiles
from adapters.files.table import plain_name
from adapters.files.table_file import read_table
from adapters.forecasts.forecast_file import read_site_forecast
from adapters.series.below_zero import not_below_zero
from adapters.series.doubts import doubts
from adapters.series.series import Series, moment
from adapters.series.stated_unit import stated_unit, unit_doubts
from adapters.series.timeline import Timeline, dated
from config.errors import InputError
from config.series import Timing, Unit, conditions_of, zone_named
from config.site.backtest import PV_FORECAST, Case
from config.site.site import Site
from optimizer.arrays import Reals
from optimizer.forecasting.load import HISTORY

log = logging.getLogger(__name__)

# A gap in the replayed days that is no longer than this takes the value before it.
LONGEST_GAP = timedelta(hours=2)


@dataclass(frozen=True)
class Record:
    """One value for each base step from `start`: each NAME_kw, pv_kw, its forecast and price. NaN if unknown."""

    start: datetime
    step: timedelta
    values: dict[str, Reals]

    def between(self, name: str, start: datetime, end: datetime) -> tuple[Reals, Reals]:
        """The starts of the steps that are known, in seconds since 1970, and their values."""
        first, last = (max((edge - self.start) // self.step, 0) for edge in (start, end))
        known = first + np.flatnonzero(~np.isnan(self.values[name][first:last]))
        return self.start.timestamp() + self.step.seconds * known.astype(float), self.values[name][known]

    def held(self, name: str, edges: Reals) -> Reals:
        """Through a gap, and past the end, the last value holds. Before the first, that one does."""
        known = np.flatnonzero(~np.isnan(self.values[name]))
        steps = (edges[:-1] - self.start.timestamp()) // self.step.seconds
        return self.values[name][known[np.maximum(np.searchsorted(known, steps, "right") - 1, 0)]]


class History:
    """A case's file of measurements, read with the doubts that `microgridd series` has."""

    def __init__(self, case: Case, folder: Path, site: Site) -> None:
        zone = zone_named(case.timezone) if case.timezone else site.zone
        self._case, self._timing = case, Timing(zone, case.stamp, case.date_order, case.ignore_offsets)
        table = read_table(folder / case.history, case.load_column, conditions_of(case.where))
        self._timeline = dated(Timeline(replace(table, decimal=case.decimal), self._timing))
        self.table = self._timeline.table
        self._said: set[str] = set()

    def read(self, name: str) -> Series:
        """In kW."""
        unit = self._case.unit or self._stated_unit(name)
        if self._case.counter and Unit.named(unit).kind != "energy":
            cause = f"a counter needs a unit of energy, such as kWh; give {_option('unit')}"
            raise InputError(self.table.path, f"column {name}", cause)
        series = self._timeline.read(name, Unit.named(unit), self._case.counter)
        for doubt in doubts(self._timeline, name, unit, self._timing, series):
            # Those about the times are the same for every column.
            if doubt not in self._said:
                log.warning("%s: %s", self.table.path, doubt)
            self._said.add(doubt)
        return series

    def _stated_unit(self, name: str) -> str:
        unit = stated_unit(self.table, self.table.require(name)) or "kW"
        if unit != "kW":
            log.warning("%s: column %s is read in %s, as the file states; see --unit", self.table.path, name, unit)
        return unit


class Recordings:
    """A case's files, read once for all of its periods."""

    def __init__(self, case: Case, folder: Path, files: SiteFiles) -> None:
        site, self._rated_kw = files.site, _rated_kw(files.site)
        history = History(case, folder, site)
        table = history.table
        table.require(case.load_column, f"give {_option('load-column')}")
        if site.pvs:
            table.require(case.pv_column, f"give {_option('pv-column')}")
        own = [name for name in site.load_columns[1:] if table.find(name) is not None]
        if own and len(own) < len(site.load_columns[1:]):
            table.require(next(name for name in site.load_columns[1:] if name not in own))
        total = history.read(case.load_column)
        shares = dict.fromkeys(site.load_columns, 1.0) if own else _load_shares(files)
        self._series = {
            name: (table.path, history.read(name) if name in own else total, case.load_scale * share)
            for name, share in shares.items()
        }
        if site.pvs:
            self._series["pv_kw"] = table.path, history.read(case.pv_column), case.pv_scale
        forecast_column = case.pv_forecast_column or PV_FORECAST
        self.has_pv_forecast = bool(site.pvs and (case.pv_forecast_column or table.find(PV_FORECAST) is not None))
        if self.has_pv_forecast:
            table.require(forecast_column, f"see {_option('pv-forecast-column')}")
            self._series[PV_FORECAST] = table.path, history.read(forecast_column), case.pv_scale
        for name in site.renewable_columns:
            self._series[name] = table.path, history.read(name), 1.0
        if case.prices:
            self._series["price"] = folder / case.prices, _read_prices(folder / case.prices, case, site), 1.0
        elif site.grids and None in (site.tariff.import_price, site.tariff.export_price):
            raise files.error(("tariff",), "its prices follow the market, so a backtest needs " + _option("prices"))

    def record(self, site: Site, start: datetime, end: datetime) -> Record:
        """With the weeks before, to learn from, and the horizon after. Raises InputError if it is not covered."""
        step, first = site.horizon.step, start - HISTORY
        last = end + timedelta(days=2, minutes=sum(site.horizon.lengths_minutes))
        edges = np.arange(first.timestamp(), last.timestamp() + 1, step.seconds)
        values, replayed = {}, slice((start - first) // step, (end - first) // step)
        for name, (path, series, factor) in self._series.items():
            # A sweep that varies the rating of an array or a turbine varies its output.
            means = factor * series.means(edges) * (_rated_kw(site).get(name, 1) / self._rated_kw.get(name, 1))
            means = means if name == "price" else not_below_zero(path, name, edges, means)
            if name != PV_FORECAST:
                _require_cover(path, name, edges[:-1], means, replayed, series)
            elif len(gaps := edges[replayed][np.isnan(means[replayed])]):
                first_gap = f"{moment(gaps[0]):%Y-%m-%d %H:%M} UTC"
                log.warning("%s: the PV forecast is missing in %d steps, first at %s", path, len(gaps), first_gap)
            values[name] = means
        return Record(first, step, values)


def _rated_kw(site: Site) -> dict[str, float]:
    renewables_kw = {name: unit.rated_kw for name, unit in site.renewable_columns.items()}
    return {"pv_kw": site.pv_kw, PV_FORECAST: site.pv_kw} | renewables_kw


def _option(name: str) -> str:
    return f"--{name} ({name.replace('-', '_')} in a sweep file)"


def _load_shares(files: SiteFiles) -> dict[str, float]:
    """A single measured load is split as the site's forecast file splits its own."""
    names = files.site.load_columns
    if len(names) == 1:
        return {"load_kw": 1.0}
    forecast = read_site_forecast(files)
    means = {name: float(forecast.series[name].values.mean()) for name in names if forecast and name in forecast.series}
    if len(means) < len(names) or not sum(means.values()):
        cause = f"give the history the columns {', '.join(names)}; no forecast file says how to split its total"
        raise files.error(("load",), cause)
    return {name: kw / sum(means.values()) for name, kw in means.items()}


def _read_prices(path: Path, case: Case, site: Site) -> Series:
    table, timing = read_table(path, case.price_column), Timing(site.zone, date_order=case.date_order)
    timeline = dated(Timeline(table, timing))
    others = [name for i, name in enumerate(timeline.table.names) if name and i not in timeline.columns]
    priced = others if len(others) == 1 else [name for name in others if re.search("price|preis|wh", name, re.I)]
    if not case.price_column and len(priced) != 1:
        raise InputError(path, "", f"give {_option('price-column')}, one of: {', '.join(others):.1000}")
    name = case.price_column or priced[0]
    per = re.search(r"(?:^|_)(c|ct|cents?|p|[a-z]*)_(?:per_)?([km]wh)", plain_name(name))
    if not (case.price_unit or per):
        raise InputError(path, f"column {name}", f"has no unit in its name; give {_option('price-unit')}")
    unit = Unit.named(case.price_unit or f"{(per and per[1]) or 'x'}/{per and per[2]}")
    if case.price_unit:
        for doubt in unit_doubts(timeline.table, timeline.table.require(name), case.price_unit, "--price-unit"):
            log.warning("%s: %s", path, doubt)
    # The decimal mark that was given may be only the history's.
    with suppress(InputError):
        return timeline.read(name, unit)
    return Timeline(replace(table, decimal=case.decimal), timing).read(name, unit)


def _require_cover(path: Path, name: str, starts: Reals, values: Reals, replayed: slice, series: Series) -> None:
    if not len(missing := np.flatnonzero(np.isnan(values[replayed]))):
        return
    starts, gaps = starts[replayed], np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1)
    if starts[0] < series.starts[0] or starts[-1] >= series.ends[-1] + LONGEST_GAP.total_seconds():
        span = " to ".join(f"{moment(edge):%Y-%m-%d %H:%M}" for edge in (series.starts[0], series.ends[-1]))
        raise InputError(path, name, f"does not cover the days to replay; it runs from {span} UTC")
    for gap in gaps:
        if starts[gap[-1]] - starts[gap[0]] >= LONGEST_GAP.total_seconds():
            raise InputError(path, name, f"has a gap of over 2 hours from {moment(starts[gap[0]]):%Y-%m-%d %H:%M} UTC")
    log.warning("%s: %s is missing in %d steps, where the value before it holds", path, name, len(missing))
