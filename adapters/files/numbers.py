"""Numbers in a table, with a decimal point or a decimal comma, and with or without thousands marks."""

import math
import re

from adapters.files.table import Table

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


def read_numbers(table: Table, column: int) -> list[float]:
    """NaN where a value is missing."""
    cells = [cell.translate(SPACING) for cell in table.cells(column)]
    mark = _decimal_mark(table, column, cells)
    plain = str.maketrans({",": None} if mark == "." else {".": None, ",": "."})
    numbers = []
    for row, cell in enumerate(cells):
        if cell.casefold() in MISSING:
            numbers.append(math.nan)
            continue
        try:
            number = float(cell.translate(plain)) if NUMBER[mark].fullmatch(cell) else math.nan
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise table.error(row, column, f"{table.rows[row][column][:40]!r} is not a number")
        numbers.append(number)
    return numbers


def _decimal_mark(table: Table, column: int, cells: list[str]) -> str:
    """Settled by any cell that can be read in one way only: first in this column, then in the others."""
    if table.decimal:
        return "," if table.decimal == "comma" else "."
    others = (cell.translate(SPACING) for row in table.rows for cell in row)
    unsettled = [row for row, cell in enumerate(cells) if EITHER_WAY.fullmatch(cell)]
    for candidates in (cells, others) if unsettled else (cells,):
        for cell in candidates:
            marks = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell)]
            if len(marks) == 1 or (marks and re.match(r"[-+]?0[.,]", cell)):
                return marks[0] if len(marks) == 1 else ",."["." in cell]
    mark = "," if unsettled and "," in cells[unsettled[0]] else "."
    # Semicolons are there because the comma is the decimal mark, and a point then is likely to mark thousands.
    if unsettled and (table.separator in (";", "") if mark == "." else table.separator != ";"):
        cause = f"{cells[unsettled[0]]} may hold a decimal mark or a thousands mark; give --decimal point or comma"
        raise table.error(unsettled[0], column, f"{cause} (for a provider, decimal)")
    return mark
