"""The one reader of time series from files."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from adapters.files.table_file import read_table
from adapters.series.doubts import doubts
from adapters.series.series import Series
from adapters.series.timeline import Timeline, dated
from config.series import Condition, DecimalMark, Timing, Unit

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    where: Sequence[Condition] = ()
    # It is a meter's running total of energy.
    counter: bool = False
    decimal: DecimalMark | None = None


def read_series(path: Path, column: Column, timing: Timing) -> Series:
    table = replace(read_table(path, column.name, column.where), decimal=column.decimal)
    timeline = dated(Timeline(table, timing))
    series = timeline.read(column.name, Unit.named(column.unit), column.counter)
    for doubt in doubts(timeline, column.name, column.unit, timing, series):
        log.warning("%s: %s", path, doubt)
    return series
