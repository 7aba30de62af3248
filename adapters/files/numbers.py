"""Numbers in a table, with a decimal point or a decimal comma, and with or without thousands marks."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from adapters.files.table import Table
from config.series import NO_READING
from optimizer.arrays import Reals

MISSING = frozenset(
    {
        "",
        "-",
        "--",
        "n/a",
        "n/e",
        "na",
        "nan",
        "null",
        "none",
        "#n/a",
        "#nv",
        "#div/0!",
        "#value!",
        "#ref!",
        "unavailable",
        "unknown",
        "---",
        "\u2013",
        "\u2014",
    }
)
SPACING: dict[int, str | None] = str.maketrans(
    {" ": None, "\u00a0": None, "\u202f": None, "'": None, "\u2019": None, "\u2212": "-"}
)
SPACING |= dict.fromkeys(map(ord, "$\u20ac\u00a3"))
SPACING |= {0xFF00 + code - 0x20: chr(code) for code in b"+,-.0123456789"}  # their full-width forms
EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
NUMBER = {
    ".": re.compile(r"[-+]?(\d{1,3}(,\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(\d{1,3}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?"),
}
WITH_A_POINT = {".": str.maketrans("", "", ","), ",": str.maketrans(",", ".", ".")}
VOTES = 25


def read_numbers(table: Table, column: int) -> Reals:
    """NaN where a value is missing, and in a few rows that hold something else."""
    mark = _decimal_mark(table, column)
    numbers = np.fromiter((_number(cell, mark) for cell in _plain_cells(table, column)), float, len(table.rows))
    if len(bad := np.flatnonzero(np.isinf(numbers))):
        error = table.error(bad[0], column, f"{table.rows[bad[0]][column][:40]!r} is not a number")
        table.tolerate(len(bad), error, among=int((~np.isnan(numbers)).sum()))
    if len(marked := np.flatnonzero(np.isin(numbers, NO_READING))):
        error = table.error(marked[0], column, f"{numbers[marked[0]]:g} is a logger's mark for no reading")
        table.warn(len(marked), error, "left out")
    numbers[bad] = numbers[marked] = math.nan
    return numbers


def _plain_cells(table: Table, column: int) -> Iterator[str]:
    return (cell.translate(SPACING) for cell in table.cells(column))


def _number(cell: str, mark: str) -> float:
    """Infinite if it is none."""
    if cell.casefold() in MISSING:
        return math.nan
    try:
        return float(cell.translate(WITH_A_POINT[mark])) if NUMBER[mark].fullmatch(cell) else math.inf
    except ValueError:
        return math.inf


def _decimal_mark(table: Table, column: int) -> str:
    """Settled by the cells that can be read in one way only: first in this column, then in the others."""
    if table.decimal:
        return "," if table.decimal == "comma" else "."
    if mark := _settled_mark(_plain_cells(table, column)):
        return mark
    unsettled = (pair for pair in enumerate(_plain_cells(table, column)) if EITHER_WAY.fullmatch(pair[1]))
    row, cell = next(unsettled, (0, ""))
    if not cell:
        return "."
    if mark := _settled_mark(other.translate(SPACING) for cells in table.rows for other in cells):
        return mark
    mark = "," if "," in cell else "."
    # Semicolons are there because the comma is the decimal mark, and a point then is likely to mark thousands.
    if table.separator in (";", "") if mark == "." else table.separator != ";":
        cause = f"{cell} may hold a decimal mark or a thousands mark; give --decimal point or comma"
        raise table.error(row, column, f"{cause} (for a provider, decimal)")
    return mark


def _settled_mark(cells: Iterator[str]) -> str | None:
    """By a vote, so that one spoilt cell does not decide."""
    votes = Counter(islice(filter(None, map(_only_mark, cells)), VOTES))
    return votes.most_common(1)[0][0] if votes else None


def _only_mark(cell: str) -> str | None:
    marks = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell)]
    if len(marks) == 2 and re.match(r"[-+]?0[.,]", cell):
        return "." if "." in cell else ","
    return marks[0] if len(marks) == 1 else None
