"""Named columns of text, and what is said when some of their rows are bad."""

import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from adapters.files.rows import Numbered, Rows
from config.errors import InputError
from config.series import Condition, DecimalMark
from optimizer.arrays import Indices, Mask

log = logging.getLogger(__name__)

# So many of the rows may be bad, or one row among a day's hours. More mean that the file has been misunderstood.
BAD_SHARE, LEAST_ROWS_WITH_A_BAD_ONE = 0.02, 24


def few_of(rows: int) -> int:
    """How many of so many rows may be bad."""
    return max(int(BAD_SHARE * rows), int(rows >= LEAST_ROWS_WITH_A_BAD_ONE))


def plain_name(name: str) -> str:
    """`Load kW` and `load_kw` are the same column."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


def _folded(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().split())


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    header_line: int
    names: list[str]
    # Further rows of the header, such as units.
    other_names: list[list[str]]
    rows: Rows
    # If the user has said.
    decimal: DecimalMark | None = None
    # The titles, comments and remarks around the data.
    notes: Sequence[Numbered] = ()

    @property
    def lines(self) -> Indices:
        return self.rows.lines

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

    def cells(self, column: int) -> Iterator[str]:
        return self.rows.column(column)

    def only(self, rows: Indices | Mask | slice) -> "Table":
        return replace(self, rows=self.rows.only(rows))

    def where(self, conditions: Sequence[Condition]) -> "Table":
        """The rows that have, in each column that is named, one of the values given for it."""
        values, table = defaultdict(list), self
        for name, value in conditions:
            values[self.require(name)].append(value.strip())
        for column, wanted in values.items():
            table = table._having(column, wanted)
        return table

    def error(self, row: int, column: int, cause: str) -> InputError:
        return InputError(self.path, f"line {self.lines[row]}, column {self.names[column] or column + 1}", cause)

    def tolerate(self, count: int, first: InputError, outcome: str = "left out", among: int | None = None) -> None:
        """Warns of a few bad rows, of which `first` describes one, and refuses more."""
        if count > few_of(among or len(self.rows)):
            raise first
        self.warn(count, first, outcome)

    def warn(self, count: int, first: InputError, outcome: str) -> None:
        log.warning("%s; %s %s", first, "1 such row is" if count == 1 else f"{count} such rows are", outcome)

    def _having(self, column: int, values: list[str]) -> "Table":
        numbers = {_folded(value): number for number, value in enumerate(values)}
        found = np.fromiter((numbers.get(_folded(cell), -1) for cell in self.cells(column)), int, len(self.rows))
        for absent in (values[number] for number in numbers.values() if number not in found):
            cause = f"no row has {absent!r}; the values are {', '.join(dict.fromkeys(self.cells(column))):.500}"
            error = InputError(self.path, f"column {self.names[column]}", cause)
            if found.max() < 0:
                raise error
            log.warning("%s", error)
        return self.only(found >= 0)
