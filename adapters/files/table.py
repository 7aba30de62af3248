"""A CSV file as spreadsheets and portals write it: any common separator, titles above, empty rows."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

from adapters.files.text import read_text
from config.errors import InputError

LIMIT_MB = 100
MAX_ROWS = 1_200_000
# On a tie the comma loses, because it may be a decimal comma.
SEPARATORS = "\t;|,"
SAMPLE_LINES = 200
STAMP = re.compile(r"\d{1,2}:\d\d|\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{8}T\d")


def plain_name(name: str) -> str:
    """`Load kW` and `load_kw` are the same column."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    header_line: int
    names: list[str]
    lines: list[int]
    rows: list[list[str]]

    def find(self, name: str) -> int | None:
        found = [i for i, other in enumerate(self.names) if plain_name(other) == plain_name(name)]
        if len(found) > 1:
            raise InputError(self.path, f"line {self.header_line}", f"two columns are named {name}")
        return found[0] if found else None

    def require(self, name: str) -> int:
        if (column := self.find(name)) is None:
            cause = f"no column is named {name}; the columns are {', '.join(filter(None, self.names))}"
            raise InputError(self.path, f"line {self.header_line}", cause)
        return column

    def cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def error(self, row: int, column: int, cause: str) -> InputError:
        return InputError(self.path, f"line {self.lines[row]}, column {self.names[column] or column + 1}", cause)


def read_table(path: Path) -> Table:
    # Numbers and times are ASCII, so a wrong guess of the code page can only make a name unknown.
    text = read_text(path, LIMIT_MB, legacy_encoding="cp1252")
    if text.count("\n") > MAX_ROWS:
        raise InputError(path, "", f"more than the limit of {MAX_ROWS} rows")
    separator = _separator(text)
    reader = csv.reader(StringIO(text), delimiter=separator, skipinitialspace=True)
    lines, rows = [], []
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not cells[0].startswith("#"):
                lines.append(reader.line_num)
                rows.append(cells)
    except csv.Error as error:
        raise InputError(path, f"line {reader.line_num}", f"not valid CSV: {error}") from None
    header = _header(rows)
    if header is None or header == len(rows) - 1:
        raise InputError(path, "", "needs a row of column names, and rows of data below it")
    for line, row in zip(lines[header:], rows[header:], strict=True):
        if len(row) > len(rows[header]):
            raise InputError(path, f"line {line}", f"has {len(row)} values for {len(rows[header])} columns")
    return Table(path, separator, lines[header], rows[header], lines[header + 1 :], rows[header + 1 :])


def _separator(text: str) -> str:
    """The one that splits the most lines into the same number of cells."""
    sample = re.sub(r'"[^"\n]*"', "x", text[:100_000]).split("\n")[:SAMPLE_LINES]

    def agreeing_lines(separator: str) -> int:
        widths = Counter(line.strip().rstrip(separator).count(separator) for line in sample)
        return max((lines for width, lines in widths.items() if width), default=0)

    return max(SEPARATORS, key=agreeing_lines)


def _header(rows: list[list[str]]) -> int | None:
    """The first row of several names that has data below it. Titles and remarks above it are narrower."""
    sample = rows[:SAMPLE_LINES]
    widths = Counter(len(row) for row in sample if any(map(STAMP.match, row)))
    width = max(widths.most_common(1)[0][0] if widths else 2, 2)
    header = None
    for i, row in enumerate(sample):
        if any(map(STAMP.match, row)):
            if header is not None and len(row) == width:
                break
        elif len(row) >= 2 and not any(re.fullmatch(r"[-+.,\d]+", cell) for cell in row):
            header = i if header is None or len(row) >= len(sample[header]) else header
    return header
