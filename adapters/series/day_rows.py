"""A table with a row for each day, and a column for each time of day."""

from collections.abc import Iterator
from dataclasses import replace

from adapters.files.cells import CLOCK_HEADING, HOUR_HEADING, time_of_day_columns
from adapters.files.rows import MAX_ROWS, Numbered, Rows
from adapters.files.table import Table
from adapters.series.spelling import DAY_SECONDS
from config.errors import InputError


def with_a_row_for_each_time(table: Table) -> Table:
    """The values take the place of the first time's column, under its name and as `value`. Other tables stay."""
    columns = time_of_day_columns(table.names)
    if not columns:
        return table
    if len(table.rows) * len(columns) > MAX_ROWS:
        raise InputError(table.path, "", f"more than the limit of {MAX_ROWS} values; choose rows with --where")
    lead, trailing = columns[0], range(columns[-1] + 1, len(table.names))
    name, times = _times([table.names[column] for column in columns])

    def rows() -> Iterator[Numbered]:
        for line, row in zip(table.lines.tolist(), table.rows, strict=True):
            cells = row + [""] * len(table.names)
            for column, time in zip(columns, times, strict=True):
                # A day's last numbered hour tells how long that day is.
                if cells[column] or time not in ("24", "25"):
                    yield line, [*cells[:lead], cells[column], time, *(cells[other] for other in trailing)]

    # The last column is never taken for hours, so an unnamed one follows.
    names = [*table.names[:lead], "value", name, *(table.names[other] for other in trailing), ""]
    return replace(table, names=names, other_names=[table.names[: lead + 1]], rows=Rows.of(rows()))


def _times(headings: list[str]) -> tuple[str, list[str]]:
    """A name for the column of times, and its cells for one day."""
    if hours := [found[1] for heading in headings if (found := HOUR_HEADING.fullmatch(heading))]:
        return "hour", hours
    clocks = [found.groups("") for heading in headings if (found := CLOCK_HEADING.fullmatch(heading))]
    seconds = [_seconds(*clock[:3]) for clock in clocks]
    times = [f"{at // 3600}:{at // 60 % 60:02}" for at in seconds]
    are_ranges = bool(clocks[0][3])
    if not are_ranges and seconds[0] < seconds[1] and seconds[-1] in (0, DAY_SECONDS):
        return "time ending", [*times[:-1], "24:00"]
    # The start of a range says all, since the next one begins where it ends.
    return "time start" if are_ranges else "time", times


def _seconds(hour: str, minute: str, half: str) -> int:
    hours = int(hour) % 12 + 12 * ("P" in half.upper()) if half else int(hour)
    return 3600 * hours + 60 * int(minute)
