"""The rows of a CSV file, with any common separator."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from adapters.files.cells import LOOKS_TIMED
from adapters.files.rows import MAX_ROWS, Numbered, Rows
from adapters.files.text import decode_lines
from config.errors import InputError

# On a tie the comma loses, because it may be a decimal comma.
SEPARATORS = "\t;|,"
SAMPLE_LINES = 200


def read_delimited(path: Path, data: bytes) -> tuple[str, Rows]:
    """The separator, and the rows."""
    # Numbers and times are ASCII, so a wrong guess of the code page can only make a name unknown.
    lines = decode_lines(path, data, legacy_encoding="cp1252")
    sample = list(islice(lines, SAMPLE_LINES))
    separator = _separator([re.sub(r'"[^"]*"', "x", line).rstrip("\n") for line in sample if line.strip()])
    return separator, Rows.of(_rows(path, chain(sample, lines), separator))


def _rows(path: Path, lines: Iterable[str], separator: str) -> Iterator[Numbered]:
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for raw in reader:
            if reader.line_num > MAX_ROWS:
                raise InputError(path, "", f"more than the limit of {MAX_ROWS} rows")
            if reader.line_num > line and _holds_rows(raw, separator):
                raise InputError(path, f"line {line}", "a quotation mark is not closed")
            # Some portals write ="text", so that a spreadsheet leaves it alone.
            yield reader.line_num, [cell[2:-1] if cell.startswith('="') else cell.strip() for cell in raw]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(path, f"line {line}", f"not valid CSV: {error}") from None


def _holds_rows(cells: list[str], separator: str) -> bool:
    """Whether a row of data that runs over several lines has swallowed the rows after it."""
    swallowed = (line for cell in cells for line in cell.split("\n")[1:] if separator in line)
    return any(map(LOOKS_TIMED.match, cells)) and any(map(LOOKS_TIMED.search, swallowed))


def _separator(lines: list[str]) -> str:
    """The one that splits the most lines into the same number of cells."""

    def agreeing_lines(separator: str) -> int:
        widths = Counter(line.strip().rstrip(separator).count(separator) for line in lines)
        return max((count for width, count in widths.items() if width), default=0)

    possible = [separator for separator in SEPARATORS if not _only_within_cells(separator, lines)]
    # Empty cells at the ends of rows make the true separator's counts differ, but never to none.
    everywhere = [s for s in possible[:-1] if sum(s in line for line in lines) > 0.9 * len(lines)]
    return max(everywhere or possible, key=agreeing_lines)


def _only_within_cells(separator: str, lines: list[str]) -> bool:
    """Whether it first shows in a row of data, under a header that has commas."""
    first = next((number for number, line in enumerate(lines) if separator in line), 0)
    if separator == "," or not first or not LOOKS_TIMED.search(lines[first]):
        return False
    return lines[first - 1].count(",") >= lines[first].rstrip(",").count(",") >= 2
