"""`microgridd series`: shows what the reader understood of a file."""

import logging
import math
import sys
from dataclasses import dataclass
from pathlib import Path

from adapters.series.reader import Column, read_series
from adapters.series.series import Series
from config.errors import InputError
from config.series import DateOrder, DecimalMark, Stamp, Timing, Unit, conditions_of, zone_named

log = logging.getLogger(__name__)

MOST_GAPS_LISTED = 10


@dataclass(frozen=True)
class SeriesOptions:
    """As they are given on the command line."""

    file: Path
    column: str
    unit: str
    timezone: str
    stamp: Stamp | None
    where: list[str]
    date_order: DateOrder | None
    counter: bool
    ignore_offsets: bool
    decimal: DecimalMark | None
    year: int | None

    def __post_init__(self) -> None:
        try:
            kind = Unit.named(self.unit).kind
        except ValueError as error:
            raise InputError("--unit", "", str(error)) from None
        if self.counter and kind != "energy":
            raise InputError("--counter", "", "needs a unit of energy, such as kWh")

    @property
    def timing(self) -> Timing:
        try:
            return Timing(zone_named(self.timezone), self.stamp, self.date_order, self.ignore_offsets, self.year)
        except ValueError as error:
            raise InputError("--timezone", "", str(error)) from None

    def read_power(self) -> Series:
        if Unit.named(self.unit).kind == "price":
            raise InputError("--unit", "", "should be one of power or energy")
        return self.read()

    def read(self) -> Series:
        where = conditions_of(wanted_values(self.where))
        series = read_series(self.file, Column(self.column, self.unit, where, self.counter, self.decimal), self.timing)
        gaps = series.gaps()
        for start, end in gaps[:MOST_GAPS_LISTED]:
            log.warning("%s: a gap from %s to %s", self.file, start.isoformat(), end.isoformat())
        if len(gaps) > MOST_GAPS_LISTED:
            hours = sum((end - start).total_seconds() for start, end in gaps) / 3600
            log.warning("%s: %d gaps in all, of %.4g hours", self.file, len(gaps), hours)
        return series


def wanted_values(where: list[str]) -> dict[str, list[str]]:
    """Those that `--where` gives for each column."""
    values: dict[str, list[str]] = {}
    for condition in where:
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError("--where", "", f"should be COLUMN=VALUE, not {condition!r}")
        values.setdefault(name, []).append(value)
    return values


def show_series(options: SeriesOptions) -> None:
    starts, values = options.read().regular()
    if not len(starts):
        raise InputError(options.file, f"column {options.column}", "no 15-minute step has values for half of its time")
    times = starts.astype("int64").astype("datetime64[s]")
    texts = ("" if math.isnan(value) else f"{value:z.10g}" for value in values)
    sys.stdout.write("time,value\n")
    sys.stdout.writelines(f"{time}+00:00,{text}\n" for time, text in zip(times, texts, strict=True))
