"""Rows of text cells, kept packed: a string for each cell would take twenty times the size of the file."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from optimizer.arrays import Indices, Mask

MAX_ROWS = 1_200_000
# A row's line in its file, and its cells.
Numbered = tuple[int, list[str]]
BETWEEN_CELLS = "\0"
# Of titles or comments. More lines than a page do not describe the file.
MOST_NOTES = 60


@dataclass(frozen=True, eq=False)
class Rows:
    """A row has no empty cells at its end."""

    packed: bytearray
    # For each row: where it starts and ends in `packed`, its line, and how many cells it was written with.
    places: Indices
    # Those of a whole sheet. A choice of its rows has none.
    comments: Sequence[Numbered] = ()

    @classmethod
    def of(cls, numbered: Iterable[Numbered]) -> "Rows":
        return cls.of_sheets([numbered])[0]

    @classmethod
    def of_sheets(cls, sheets: Iterable[Iterable[Numbered]]) -> list["Rows"]:
        """Without empty rows and comments. Only rows that were packed together can be joined."""
        packed, found = bytearray(), []
        for sheet in sheets:
            places = array("i")
            comments: list[Numbered] = []
            for line, cells in sheet:
                text = BETWEEN_CELLS.join(cells).rstrip(BETWEEN_CELLS)
                # A cell of only # names a column of row numbers.
                is_comment = text.startswith("#") and not text.startswith("#" + BETWEEN_CELLS)
                if text and not is_comment:
                    start = len(packed)
                    packed += text.encode()
                    places.extend((start, len(packed), line, len(cells)))
                elif is_comment and len(comments) < MOST_NOTES:
                    comments.append((line, cells))
            found.append(cls(packed, np.asarray(places).reshape(-1, 4), comments))
        return found

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(parts[0].packed, np.concatenate([part.places for part in parts]))

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, row: int) -> list[str]:
        start, end = self.places[row, :2]
        return self.packed[start:end].decode().split(BETWEEN_CELLS)

    def __iter__(self) -> Iterator[list[str]]:
        return (text.split(BETWEEN_CELLS) for text in self._texts())

    def column(self, column: int) -> Iterator[str]:
        for text in self._texts():
            cells = text.split(BETWEEN_CELLS, column + 1)
            yield cells[column] if column < len(cells) else ""

    def only(self, rows: Indices | Mask | slice) -> "Rows":
        return Rows(self.packed, self.places[rows])

    @property
    def lines(self) -> Indices:
        return self.places[:, 2]

    @property
    def written_widths(self) -> Indices:
        """With the empty cells at their ends."""
        return self.places[:, 3]

    def _texts(self) -> Iterator[str]:
        starts, ends = (self.places[:, edge].copy().data for edge in (0, 1))
        return (self.packed[start:end].decode() for start, end in zip(starts, ends, strict=True))
