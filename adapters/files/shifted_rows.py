"""Rows with more or fewer cells than the others, whose values may stand in the wrong columns."""

from collections import Counter

import numpy as np

from adapters.files.blocks import SAMPLE_ROWS
from adapters.files.cells import LOOKS_NUMERIC, time_of_day_columns
from adapters.files.table import Table, few_of
from config.errors import InputError


def without_long_rows(table: Table, header_width: int) -> Table:
    """A separator within a value shifts the cells after it. A remark past the last named column does no harm."""
    width = len(table.names)
    if not table.separator:
        return table

    def is_shifted(row: list[str]) -> bool:
        unforeseen = table.separator == "," and len(row) > max(width, header_width)
        return unforeseen or any(map(LOOKS_NUMERIC.fullmatch, row[width:]))

    long = np.flatnonzero(table.rows.written_widths > width)
    shifted = long[np.fromiter(map(is_shifted, table.rows.only(long)), bool, len(long))]
    if not len(shifted):
        return table
    cause = f"has {len(table.rows[shifted[0]])} values for {width} columns"
    table.tolerate(len(shifted), InputError(table.path, f"line {table.lines[shifted[0]]}", cause))
    return table.only(np.delete(np.arange(len(table.rows)), shifted))


def without_short_rows(table: Table) -> Table:
    """Nothing says which field a row lacks. One whose last number is in its place lacks only a remark."""
    if not table.separator or not len(table.rows):
        return table
    widths = table.rows.written_widths
    usual = int(np.bincount(widths).argmax())
    is_short = widths < usual
    if times_an_hour := len(time_of_day_columns(table.names)) // 24:
        is_short &= usual - widths != times_an_hour  # a day of 23 hours, or of 24 beside one of 25
    if not is_short.any():
        return table
    last = _last_column_of_numbers(table.only(widths == usual))

    def may_be_shifted(row: list[str]) -> bool:
        numbers = _numbers(row)
        return bool(numbers) and numbers[-1] < last

    short = np.flatnonzero(is_short)
    short = short[np.fromiter(map(may_be_shifted, table.rows.only(short)), bool, len(short))]
    if not len(short):
        return table
    cause = f"has {widths[short[0]]} values where other rows have {usual}, so they may be in the wrong columns"
    error = InputError(table.path, f"line {table.lines[short[0]]}", cause)
    if len(short) > few_of(len(table.rows)):
        # So many are the habit of an exporter that does not write the empty cells at a row's end.
        table.warn(len(short), error, "read as if the last values were missing")
        return table
    table.warn(len(short), error, "left out")
    return table.only(np.delete(np.arange(len(table.rows)), short))


def _numbers(row: list[str]) -> list[int]:
    return [column for column, cell in enumerate(row) if LOOKS_NUMERIC.fullmatch(cell)]


def _last_column_of_numbers(table: Table) -> int:
    sample = table.rows.only(slice(SAMPLE_ROWS))
    counts = Counter(column for row in sample for column in _numbers(row))
    return max((column for column, count in counts.items() if 2 * count > len(sample)), default=0)
