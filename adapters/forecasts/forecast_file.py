"""The forecast file: dated rows, or one day by local time of day that repeats."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import accumulate
from pathlib import Path

import numpy as np

from adapters.files.numbers import read_numbers
from adapters.files.site_file import SiteFiles
from adapters.files.table import Table, plain_name
from adapters.files.table_file import read_table
from adapters.forecasts.steps import Span, clear_sky_at
from adapters.series.series import moment
from adapters.series.spelling import DAY_SECONDS
from adapters.series.timeline import Timeline
from config.errors import InputError
from config.series import DateOrder, Timing
from config.settings import LARGEST_NUMBER
from config.site.providers import PRICES
from config.site.site import Site
from optimizer.arrays import Mask, Reals
from optimizer.step import Step

RANGES = {"pv_clear_sky": (0, 1.5)} | dict.fromkeys(PRICES, (-LARGEST_NUMBER, LARGEST_NUMBER))
YES_OR_NO = {"1": 1.0, "true": 1.0, "yes": 1.0, "0": 0.0, "false": 0.0, "no": 0.0}


class Forecast:
    def __init__(self, path: Path, site: Site, date_order: DateOrder | None = None) -> None:
        timing = Timing(site.zone, date_order=date_order)
        self._timeline = Timeline(read_table(path, "load_kw"), timing, site.horizon.step.seconds)
        self.site, self.table = site, self._timeline.table
        self.daily = self._timeline.daily
        known = [*site.load_columns, *site.renewable_columns, *RANGES, "grid_available"]
        columns = {name: column for name in known if (column := self.table.find(name)) is not None}
        self._refuse_misspelt(known, columns)
        self.series = {
            name: self._timeline.series(column, _values(self.table, name, column)) for name, column in columns.items()
        }
        for name, series in self.series.items() if self.daily else ():
            if series.starts[0] or series.ends[-1] != DAY_SECONDS or series.gaps():
                end = series.gaps()[0][0].timestamp() if series.gaps() else series.ends[-1] * (not series.starts[0])
                cause = "the forecast is too short or has a gap: a daily one needs rows from 00:00 to midnight"
                raise InputError(path, f"line {self._line_at(end)}, column {name}", cause)

    @property
    def first_time(self) -> datetime | None:
        return None if self.daily else moment(np.nanmin(self._timeline.stamps))

    def values(self, name: str, edges: Reals) -> Reals:
        """The mean between each edge and the next. NaN where the file does not say."""
        if (series := self.series.get(name)) is None:
            return np.full(len(edges) - 1, np.nan)
        if not self.daily:
            return series.means(edges, least_share=1)
        local = [moment(edge).astimezone(self.site.zone) for edge in edges[:-1]]
        starts, seconds = np.array([3600 * at.hour + 60 * at.minute + at.second for at in local]), np.diff(edges)
        two_days = np.r_[0, series.ends, DAY_SECONDS + series.ends]
        totals = np.r_[0, np.cumsum(np.tile(series.values * (series.ends - series.starts), 2))]
        means: Reals = (np.interp(starts + seconds, two_days, totals) - np.interp(starts, two_days, totals)) / seconds
        return means.round(9)

    def steps(self, start: datetime, lengths_minutes: Sequence[int]) -> tuple[Step, ...]:
        """From this file alone, which must cover them."""

        def lookup(name: str, edges: Reals, needed: Mask) -> Reals:
            if name == "grid_available" and name not in self.series:
                return np.ones(len(needed))
            if name == "pv_clear_sky" and name not in self.series:
                self.require_clear_sky()
                return clear_sky_at(self.site, edges)
            column, values = self.table.require(name), self.values(name, edges)
            if len(missing := np.flatnonzero(np.isnan(values) & needed)):
                at = moment(edges[missing[0]])
                covered = bisect_right(list(accumulate(lengths_minutes)), (at - start) / timedelta(minutes=1))
                raise self._gap(column, at, f"; it covers {covered} of the horizon's {len(lengths_minutes)} steps")
            return values

        return Span(self.site, start, lengths_minutes).steps(lookup)

    def require_clear_sky(self) -> None:
        if self.site.pvs and self.site.location is None and "pv_clear_sky" not in self.series:
            cause = "no column is named pv_clear_sky, and the site has no [location] to work it out from"
            raise InputError(self.table.path, f"line {self.table.header_line}", cause)

    def _gap(self, column: int, at: datetime, remark: str) -> InputError:
        stamps, seconds = self._timeline.stamps, at.timestamp()
        if len(rows := np.flatnonzero(stamps == seconds)) and math.isnan(read_numbers(self.table, column)[rows[0]]):
            return self.table.error(int(rows[0]), column, "the value is missing")
        late, short = seconds < np.nanmin(stamps), seconds >= np.nanmax(stamps)
        fault = "starts too late" if late else "is too short" if short else "has a gap"
        cause = f"the forecast {fault}: no row for {at.astimezone(self.site.zone).isoformat()}{remark}"
        return InputError(self.table.path, f"line {self._line_at(seconds)}", cause)

    def _line_at(self, seconds: float) -> int:
        stamps = self._timeline.stamps
        return int(self.table.lines[np.argmax(np.where(stamps <= seconds, stamps, -np.inf))])

    def _refuse_misspelt(self, known: list[str], columns: dict[str, int]) -> None:
        """Every column may be left out, so a misspelt one must not pass for an absent one."""
        absent = [name for name in known if name not in columns and getattr(self.site.tariff, name, None) is None]
        for column, name in enumerate(self.table.names):
            used = column in columns.values() or column in self._timeline.columns
            if absent and not used and plain_name(name):
                cause = f"unknown column {name}; use time, {', '.join(known)}"
                raise InputError(self.table.path, f"line {self.table.header_line}", cause)
        if not columns:
            self.table.require("load_kw")


def read_site_forecast(files: SiteFiles) -> Forecast | None:
    settings = files.site.forecast
    return Forecast(files.beside(settings.file), files.site, settings.date_order) if settings.file else None


def _values(table: Table, name: str, column: int) -> Reals:
    if name == "grid_available":
        return _availability(table, column)
    numbers, (low, high) = read_numbers(table, column), RANGES.get(name, (0, LARGEST_NUMBER))
    for row in np.flatnonzero((numbers < low) | (numbers > high)):
        raise table.error(int(row), column, f"{numbers[row]:g} is outside {low:g} to {high:g}")
    return numbers


def _availability(table: Table, column: int) -> Reals:
    available = []
    for row, cell in enumerate(table.cells(column)):
        answer = YES_OR_NO.get(cell.casefold().replace(",", ".").removesuffix(".00").removesuffix(".0"))
        if answer is None:
            raise table.error(row, column, f"{cell[:40]!r} should be 1 or 0")
        available.append(answer)
    return np.array(available)
