"""The forecast file: dated rows, or one day by local time of day that repeats."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Literal

from adapters.files.numbers import read_numbers
from adapters.files.site_file import SiteFiles
from adapters.files.stamps import read_stamps, read_times_of_day
from adapters.files.table import Table, plain_name, read_table
from config.errors import InputError
from config.settings import LARGEST_NUMBER
from config.site import Site
from optimizer.problem import Step

PRICES: tuple[Literal["import_price", "export_price"], ...] = ("import_price", "export_price")
RANGES = {"pv_clear_sky": (0, 1.5)} | dict.fromkeys(PRICES, (-LARGEST_NUMBER, LARGEST_NUMBER))
YES_OR_NO = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
DAY_SECONDS = 86400


@dataclass(frozen=True)
class Forecast:
    """A row holds from its time for one interval of the file. A step takes the mean of the rows that it spans."""

    site: Site
    table: Table
    daily: bool
    # In time order: seconds since 1970 or, if daily, since local midnight; and the table's row for each.
    starts: list[float]
    rows: list[int]
    interval_seconds: float
    values: dict[str, list[float]]
    grid_available: list[bool]

    @property
    def first_time(self) -> datetime | None:
        return None if self.daily else datetime.fromtimestamp(self.starts[0], UTC)

    def steps(self, start: datetime, lengths_minutes: Sequence[int]) -> tuple[Step, ...]:
        steps: list[Step] = []
        for minutes in lengths_minutes:
            try:
                steps.append(self.step(start, minutes))
            except InputError as error:
                path, place, cause = error.args
                covered = f"it covers {len(steps)} of the horizon's {len(lengths_minutes)} steps"
                raise InputError(path, place, f"{cause}; {covered}") from None
            start += timedelta(minutes=minutes)
        return tuple(steps)

    def step(self, start: datetime, minutes: int) -> Step:
        site, spans = self.site, list(self._spans(start, 60 * minutes))

        def mean(name: str) -> float:
            return sum(self.values[name][row] * share for row, share in spans)

        parts = [start + i * site.horizon.step for i in range(max(minutes // site.horizon.step_minutes, 1))]
        import_price, export_price = (fmean(self._price(name, part) for part in parts) for name in PRICES)
        export_limits = (site.tariff.setting("max_export_kw", part.astimezone(site.zone)) for part in parts)
        return Step(
            time=start,
            minutes=minutes,
            load_kw=mean("load_kw"),
            pv_clear_sky=mean("pv_clear_sky") if "pv_clear_sky" in self.values else self._clear_sky(start, minutes),
            import_price=import_price,
            export_price=export_price,
            islanded=site.plans_island(start, minutes) or not all(self.grid_available[row] for row, _ in spans),
            loads_kw={load.name: mean(load.column) for load in site.loads if not load.share_of_bus},
            max_export_kw=min((kw for kw in export_limits if kw is not None), default=math.inf),
        )

    def _price(self, name: Literal["import_price", "export_price"], start: datetime) -> float:
        """For one base step."""
        site, side = self.site, name.removesuffix("_price")
        if (fixed := site.tariff.setting(name, start.astimezone(site.zone))) is not None:
            return fixed
        market = sum(
            self.values[name][row] * share for row, share in self._spans(start, 60 * site.horizon.step_minutes)
        )
        return float(market * getattr(site.tariff, f"{side}_factor") + getattr(site.tariff, f"{side}_markup"))

    def _clear_sky(self, start: datetime, minutes: int) -> float:
        if self.site.location is None:
            return 0.0
        from adapters.forecasts.clear_sky import clear_sky_share  # pvlib takes over a second to import

        return clear_sky_share(self.site.location, start, minutes)

    def _spans(self, start: datetime, seconds: float) -> Iterator[tuple[int, float]]:
        """Each row that the period touches, with its share of the period."""
        done = 0.0
        while done < seconds:
            moment = (start + timedelta(seconds=done)).astimezone(self.site.zone)
            at = 3600 * moment.hour + 60 * moment.minute + moment.second if self.daily else moment.timestamp()
            i = bisect_right(self.starts, at) - 1
            left = self.starts[i] + self.interval_seconds - at
            if i < 0 or left <= 0:
                fault = "starts too late" if i < 0 else "is too short" if i == len(self.rows) - 1 else "has a gap"
                place = f"line {self.table.lines[self.rows[max(i, 0)]]}"
                raise InputError(self.table.path, place, f"the forecast {fault}: no row for {moment.isoformat()}")
            yield self.rows[i], min(left, seconds - done) / seconds
            done += left


def read_site_forecast(files: SiteFiles) -> Forecast:
    if files.site.forecast is None:
        raise files.error(("forecast",), "the site names no forecast file; add [forecast] with a file key")
    return read_forecast(files.beside(files.site.forecast.file), files.site)


def read_forecast(path: Path, site: Site) -> Forecast:
    table = read_table(path)
    time_column = table.require("time")
    needed = ["load_kw", *(load.column for load in site.loads if not load.share_of_bus)]
    needed += [name for name in PRICES if getattr(site.tariff, name) is None]
    known, complete = (
        ["time", *dict.fromkeys(needed + list(RANGES)), "grid_available"],
        ("pv_clear_sky", "grid_available"),
    )
    for name in filter(None, table.names):
        # A misspelt optional column must not pass for an absent one.
        if plain_name(name) not in map(plain_name, known) and any(table.find(other) is None for other in complete):
            raise InputError(path, f"line {table.header_line}", f"unknown column {name}; use {', '.join(known)}")
    if table.find("pv_clear_sky") is None and site.location is None and site.pvs:
        cause = "no column is named pv_clear_sky, and the site has no [location] to work it out from"
        raise InputError(path, f"line {table.header_line}", cause)
    needed += ["pv_clear_sky"] * (table.find("pv_clear_sky") is not None)
    values = {name: _numbers(table, name) for name in needed}

    times_of_day = read_times_of_day(table, time_column)
    if times_of_day is None:
        seconds = [stamp.timestamp() for stamp in read_stamps(table, time_column, site.zone)]
    else:
        seconds = [3600.0 * t.hour + 60 * t.minute + t.second for t in times_of_day]
    rows = sorted(range(len(seconds)), key=seconds.__getitem__)
    for earlier, row in pairwise(rows):
        if seconds[earlier] == seconds[row]:
            raise table.error(row, time_column, f"the same time as on line {table.lines[earlier]}")
    starts = [seconds[row] for row in rows]
    interval = min((b - a for a, b in pairwise(starts)), default=60.0 * site.horizon.step_minutes)
    forecast = Forecast(site, table, times_of_day is not None, starts, rows, interval, values, _availability(table))
    if forecast.daily and (starts[0] or len(starts) * interval != DAY_SECONDS):
        cause = "the forecast is too short or has a gap: a daily one needs evenly spaced rows from 00:00 to midnight"
        row = next((row for i, row in enumerate(rows) if starts[i] != i * interval), rows[-1])
        raise InputError(path, f"line {table.lines[row]}", cause)
    return forecast


def _numbers(table: Table, name: str) -> list[float]:
    column, (low, high) = table.require(name), RANGES.get(name, (0, LARGEST_NUMBER))
    numbers = read_numbers(table, column)
    for row, number in enumerate(numbers):
        if math.isnan(number):
            raise table.error(row, column, "the value is missing")
        if not low <= number <= high:
            raise table.error(row, column, f"{number:g} is outside {low:g} to {high:g}")
    return numbers


def _availability(table: Table) -> list[bool]:
    if (column := table.find("grid_available")) is None:
        return [True] * len(table.rows)
    available = []
    for row, cell in enumerate(table.cells(column)):
        answer = YES_OR_NO.get(cell.casefold().replace(",", ".").removesuffix(".00").removesuffix(".0"))
        if answer is None:
            raise table.error(row, column, f"{cell[:40]!r} should be 1 or 0")
        available.append(answer)
    return available
