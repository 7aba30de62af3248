"""What a cell looks like, before it is known what its column holds."""

import re

LOOKS_TIMED = re.compile(
    r"\d{1,2}[AB]?:\d\d|\d{1,4}([-/.]) ?\d{1,2}\1 ?\d{1,4}|\d{8}[T:]\d|(19|20)\d{6}(\d{4})?(\d\d)?$|1\d{9}(\d{3})?$"
    r"|\d{4}\u5e74|(\w+\.?,? )?(\d\d?\.?[ /-]?[^\W\d]{3,}\.?|[^\W\d]{3,}\.? \d\d?),?[ /-]?\d\d"
)
LOOKS_NUMERIC = re.compile(r"[-+]?[.,]?\d[.,\d]*(e[-+]?\d+)?", re.I)
CLOCK = r"([01]?\d|2[0-4])[:_ h]([0-5]\d)(?::00)?( ?[AP]M)?"
# A time of day, or a range.
CLOCK_HEADING = re.compile(rf"{CLOCK}(?:[-\u2013_ ]+{CLOCK})?", re.I)
HOUR_HEADING = re.compile(r"(?:h|he|hr|hour)[ _]?(\d\d?)", re.I)


def is_timed(row: list[str]) -> bool:
    return any(map(LOOKS_TIMED.match, row))


def time_of_day_columns(names: list[str]) -> list[int]:
    """Those of a table with a row for each day, and a column for each of its hours or shorter periods."""
    for heading in (CLOCK_HEADING, HOUR_HEADING) if len(names) >= 24 else ():
        columns = [column for column, name in enumerate(names) if heading.fullmatch(name)]
        if len(columns) >= 24:
            return columns
    return []
