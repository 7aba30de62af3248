"""A table with a row for each day, and a column for each time of day."""

from collections.abc import Iterator
from dataclasses import replace

from adapters.files.cells import HOUR_HEADING, time_of_day_columns
from adapters.files.rows import MAX_ROWS, Numbered, Rows
from adapters.files.table import Table
from config.errors import InputError

MIDNIGHTS = {"0:00", "00:00", "0:00:00", "00:00:00", "24:00", "24:00:00", "12:00 AM", "12:00AM"}


def with_a_row_for_each_time(table: Table) -> Table:
    """The values take the place of the first time's column, under its name and as `value`. Other tables stay."""
    columns = time_of_day_columns(table.names)
    if not columns:
        return table
    if len(table.rows) * len(columns) > MAX_ROWS:
        raise InputError(table.path, "", f"more than the limit of {MAX_ROWS} values; choose rows with --where")
    lead = columns[0]
    name, times = _times([table.names[column] for column in columns])

    def rows() -> Iterator[Numbered]:
        for line, row in zip(table.lines.tolist(), table.rows, strict=True):
            cells = row + [""] * len(table.names)
            for column, time in zip(columns, times, strict=True):
                # A day's last numbered hour tells how long that day is.
                if cells[column] or time not in ("24", "25"):
                    yield line, [*cells[:lead], cells[column], time]

    # The last column is never taken for hours, so an unnamed one follows.
    names = [*table.names[:lead], "value", name, ""]
    return replace(table, names=names, other_names=[table.names[: lead + 1]], rows=Rows.of(rows()))


def _times(headings: list[str]) -> tuple[str, list[str]]:
    """A name for the column of times, and its cells for one day."""
    if hours := [found[1] for heading in headings if (found := HOUR_HEADING.fullmatch(heading))]:
        return "hour", hours
    if headings[-1].upper() in MIDNIGHTS:
        return "time ending", [*headings[:-1], "24:00"]
    return "time", headings
