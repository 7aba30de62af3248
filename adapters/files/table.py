"""A table as spreadsheets and portals export it: CSV with any common separator, or xlsx; titles, remarks, totals."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from io import StringIO
from pathlib import Path

from adapters.files.text import decode, read_bytes
from adapters.files.workbook import OLD_EXCEL_MARK, ZIP_MARK, read_sheets
from config.errors import InputError
from config.series import DecimalMark

LIMIT_MB = 100
MAX_ROWS = 1_200_000
# On a tie the comma loses, because it may be a decimal comma.
SEPARATORS = "\t;|,"
SAMPLE_LINES = 200
LOOKS_TIMED = re.compile(
    r"\d{1,2}[AB]?:\d\d|\d{1,4}([-/.]) ?\d{1,2}\1 ?\d{1,4}|\d{8}[T:]\d|(19|20)\d{6}(\d{4})?(\d\d)?$|1\d{9}(\d{3})?$"
    r"|\d{4}\u5e74|(\w+\.?,? )?(\d\d?\.?[ /-]?[^\W\d]{3,}\.?|[^\W\d]{3,}\.? \d\d?),?[ /-]?\d\d"
)


def plain_name(name: str) -> str:
    """`Load kW` and `load_kw` are the same column."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    header_line: int
    names: list[str]
    # Further rows of the header, such as units.
    other_names: list[list[str]]
    lines: list[int]
    rows: list[list[str]]
    # If the user has said.
    decimal: DecimalMark | None = None

    def find(self, name: str) -> int | None:
        """By its name, or as #3 by its place."""
        if re.fullmatch(r"#\d{1,4}", name) and 0 < int(name[1:]) <= len(self.names):
            return int(name[1:]) - 1
        for spelling in (str, plain_name, lambda text: plain_name(text).replace("_", "")):
            for names in (self.names, *self.other_names):
                found = [i for i, other in enumerate(names) if other and spelling(other) == spelling(name)]
                if len(found) > 1:
                    cause = f"two columns are named {name}: #{found[0] + 1} and #{found[1] + 1}"
                    raise InputError(self.path, f"line {self.header_line}", cause)
                if found:
                    return found[0]
        return None

    def require(self, name: str, remedy: str = "") -> int:
        if (column := self.find(name)) is None:
            columns = f"the columns are {', '.join(filter(None, self.names)):.2000}"
            cause = "; ".join(filter(None, [f"no column is named {name}", remedy, columns]))
            raise InputError(self.path, f"line {self.header_line}", cause)
        return column

    def cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def only(self, rows: Sequence[int]) -> "Table":
        return replace(self, lines=[self.lines[row] for row in rows], rows=[self.rows[row] for row in rows])

    def where(self, name: str, value: str) -> "Table":
        column = self.require(name)
        cells = self.cells(column)
        if not (rows := [row for row, cell in enumerate(cells) if cell.casefold() == value.strip().casefold()]):
            cause = f"no row has {value!r}; the values are {', '.join(dict.fromkeys(cells)):.500}"
            raise InputError(self.path, f"column {self.names[column]}", cause)
        return self.only(rows)

    def error(self, row: int, column: int, cause: str) -> InputError:
        return InputError(self.path, f"line {self.lines[row]}, column {self.names[column] or column + 1}", cause)


def read_table(path: Path, with_column: str | None = None) -> Table:
    """Of a workbook, the first sheet with dates and `with_column`, and after it all others with the same header."""
    data = read_bytes(path, LIMIT_MB)
    if data.startswith(OLD_EXCEL_MARK):
        raise InputError(path, "", "this is an old or encrypted Excel file; save it as xlsx or CSV")
    if not data.startswith(ZIP_MARK):
        # Numbers and times are ASCII, so a wrong guess of the code page can only make a name unknown.
        text = decode(path, data, legacy_encoding="cp1252")
        if text.count("\n") > MAX_ROWS:
            raise InputError(path, "", f"more than the limit of {MAX_ROWS} rows")
        separator = _separator(text)
        return _table(path, separator, _csv_rows(path, text, separator))
    tables, failure = [], InputError(path, "", "has no sheet")
    for sheet in read_sheets(path, data, MAX_ROWS):
        try:
            tables.append(_table(path, "", enumerate(sheet, 1)))
        except InputError as error:
            failure = error
    if not tables:
        raise failure
    first = max(
        tables,
        key=lambda t: (with_column is None or t.find(with_column) is not None, _timed(t.rows[0]) and len(t.rows) > 1),
    )
    alike = [table for table in tables if table.names == first.names]
    return replace(first, lines=[line for t in alike for line in t.lines], rows=[row for t in alike for row in t.rows])


def _csv_rows(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(path, f"line {reader.line_num}", f"not valid CSV: {error}") from None


def _table(path: Path, separator: str, numbered: Iterable[tuple[int, list[str]]]) -> Table:
    lines, rows = [], []
    for line, raw in numbered:
        # Some portals write ="text", so that a spreadsheet leaves it alone.
        cells = [cell[2:-1] if cell.startswith('="') else cell.strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not (cells[0].startswith("#") and (len(cells) == 1 or cells[0] != "#")):
            lines.append(line)
            rows.append(cells)
    first, headings = _headings(rows)
    if not headings or first == len(rows):
        raise InputError(path, "", "needs a row of column names, and rows of data below it")
    header = max(reversed(headings), key=lambda row: len(set(rows[row])))
    width, end = max(len(rows[row]) for row in headings), len(rows)
    while end > first + 1 and not _timed(rows[end - 1]) and not rows[end - 1][0][:1].isdigit():
        end -= 1  # totals and remarks
    kept = [row for row in range(first, end) if rows[row] != rows[header]]
    for row in kept:
        if len(rows[row]) > width:
            raise InputError(path, f"line {lines[row]}", f"has {len(rows[row])} values for {width} columns")
    names, others = rows[header] + [""] * (width - len(rows[header])), [rows[row] for row in headings if row != header]
    return Table(path, separator, lines[header], names, others, lines, rows).only(kept)


def _separator(text: str) -> str:
    """The one that splits the most lines into the same number of cells."""
    sample = re.sub(r'"[^"\n]*"', "x", text[:100_000]).split("\n")[:SAMPLE_LINES]

    def agreeing_lines(separator: str) -> int:
        widths = Counter(line.strip().rstrip(separator).count(separator) for line in sample)
        return max((lines for width, lines in widths.items() if width), default=0)

    # Empty cells at the ends of rows make the true separator's counts differ, but never to none.
    lines = [line for line in sample if line.strip()]
    everywhere = [s for s in SEPARATORS[:-1] if sum(s in line for line in lines) > 0.9 * len(lines)]
    return max(everywhere or SEPARATORS, key=agreeing_lines)


def _timed(row: list[str]) -> bool:
    return any(map(LOOKS_TIMED.match, row))


def _headings(rows: list[list[str]]) -> tuple[int, list[int]]:
    """The first row of data, and the rows that name its columns. Titles above those may hold dates too."""
    sample = rows[:SAMPLE_LINES]
    timed = [_timed(row) for row in sample]
    widths = Counter(len(row) for row, has_time in zip(sample, timed, strict=True) if has_time)
    width = max(widths.most_common(1)[0][0] if widths else 2, 2)
    worded = [
        i
        for i, row in enumerate(sample)
        if len(row) >= 2 and not timed[i] and not any(re.fullmatch(r"[-+.,\d]+(e[-+]\d+)?", cell) for cell in row)
    ]
    if not worded:
        return 0, []
    above_data = [i for i in worded if any(timed[i:])] or worded[:1]
    widest = [i for i in above_data if len(sample[i]) >= min(width, max(len(sample[j]) for j in above_data))]
    # A header that is repeated further down starts no new table.
    last = max(i for i in widest if sample[i] not in sample[:i])
    first = next((i for i in range(last + 1, len(sample)) if timed[i] or sample[i][0][:1].isdigit()), last + 1)
    top = max((i for i in range(last) if timed[i]), default=-1)
    return first, [i for i in above_data if top < i < first and (i in widest or i > last)]
