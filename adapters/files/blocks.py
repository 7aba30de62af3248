"""Finds the headers among a file's titles, remarks and totals, and the block of data under each."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from adapters.files.cells import CLOCK_HEADING, LOOKS_NUMERIC, LOOKS_TIMED, is_timed, time_of_day_columns
from adapters.files.rows import MOST_NOTES, Numbered, Rows
from optimizer.arrays import Indices

SAMPLE_ROWS = 200
TOTAL = re.compile(r"(sub|grand |zwischen|tages|daily )?(total|totaal|sum|gesamt|somm)", re.I)
NAMES_A_TIME = re.compile(r"time|dat[eau]|zeit|tijd|fecha|hour|day|giorno|period|interval", re.I)


class Kind(IntEnum):
    DATA = 0
    # Several cells, and neither a number nor a time among them.
    WORDS = 1
    # Numbers with no time.
    FIGURES = 2
    TITLE = 3
    TOTAL = 4


@dataclass(frozen=True)
class Block:
    header_line: int
    names: list[str]
    # Further rows of the header, such as units.
    other_names: list[list[str]]
    # With the empty cells at the header's end.
    written_width: int
    rows: Rows
    # The sheet's titles, comments and remarks.
    notes: Sequence[Numbered] = ()


def find_blocks(rows: Rows) -> list[Block]:
    kinds = _kinds(rows)
    data = np.flatnonzero(kinds == Kind.DATA)
    if not len(data):
        return []
    words_above = np.cumsum(kinds == Kind.WORDS)[data]
    blocks: list[Block] = []
    top = begin = 0
    for run in np.split(data, np.flatnonzero(np.diff(words_above)) + 1):
        first, end = int(run[0]), int(run[-1]) + 1
        above = {row: Kind(kinds[row]) for row in range(top, first)}
        top = end
        if Kind.WORDS not in above.values():
            continue
        block = _block(rows, above, rows.only(slice(first, end)))
        if blocks and _goes_on(blocks[-1], block):
            block = blocks.pop()
        else:
            begin = first
        body = rows.only(slice(begin, end))
        totals = kinds[begin:end] == Kind.TOTAL
        blocks.append(replace(block, rows=body.only(~totals) if totals.any() else body))
    notes = _notes(rows, kinds)
    return [replace(block, notes=[note for note in notes if not _is_header(note[1], block)]) for block in blocks]


def _notes(rows: Rows, kinds: Indices) -> list[Numbered]:
    """Those nearest to the sheet's top and to its foot."""
    others = np.flatnonzero(kinds != Kind.DATA)
    chosen = rows.only(np.union1d(others[:MOST_NOTES], others[-MOST_NOTES:]))
    return [*rows.comments, *zip(chosen.lines.tolist(), chosen, strict=True)]


def _is_header(cells: list[str], block: Block) -> bool:
    return cells == block.names[: len(cells)]


def _kinds(rows: Rows) -> Indices:
    kinds = np.fromiter(map(_kind, rows), int, len(rows))
    if not (kinds == Kind.DATA).any():
        return np.where(kinds == Kind.FIGURES, Kind.DATA, kinds)
    # A column may be named by a meter's number, which looks like data.
    sample = enumerate(rows.only(slice(SAMPLE_ROWS)))
    first = next((row for row, cells in sample if len(cells) > 1 and LOOKS_TIMED.match(cells[0])), 0)
    if first and len(rows[first - 1]) >= len(rows[first]):
        has_no_other = not (kinds[:first] == Kind.WORDS).any() and not LOOKS_NUMERIC.fullmatch(rows[first - 1][0])
        if has_no_other or NAMES_A_TIME.match(rows[first - 1][0]):
            kinds[first - 1] = Kind.WORDS
    return kinds


def _kind(row: list[str]) -> Kind:
    if CLOCK_HEADING.fullmatch(row[len(row) // 2]) and time_of_day_columns(row):
        return Kind.WORDS
    if LOOKS_TIMED.match(row[0]) or LOOKS_NUMERIC.fullmatch(row[0]):
        return Kind.DATA
    if len(row) == 1:
        return Kind.DATA if re.fullmatch(r"\d[\W\d]*", row[0]) else Kind.TITLE
    if is_timed(row):
        return Kind.DATA
    if not any(map(LOOKS_NUMERIC.fullmatch, row)):
        return Kind.WORDS
    return Kind.TOTAL if TOTAL.match(next(filter(None, row))) else Kind.FIGURES


def _block(rows: Rows, above: dict[int, Kind], body: Rows) -> Block:
    worded = {row: rows[row] for row, kind in above.items() if kind == Kind.WORDS}
    width = min(_usual_width(body), max(map(len, worded.values())))
    wide = [row for row, cells in worded.items() if len(cells) >= width]
    # Words over a row of figures describe the file, if another row of names follows.
    last_figures = max((row for row, kind in above.items() if kind == Kind.FIGURES), default=-1)
    later = [row for row in wide if row > last_figures and all(worded[row]) and _distinct(worded[row])]
    header = max(reversed(later if later and last_figures >= 0 else wide), key=lambda row: len(set(worded[row])))
    others = [cells for row, cells in worded.items() if row != header and (row in wide or row > wide[-1])]
    unnamed = [""] * (max(len(worded[row]) for row in wide) - len(worded[header]))
    return Block(int(rows.lines[header]), worded[header] + unnamed, others, int(rows.written_widths[header]), body)


def _goes_on(before: Block, block: Block) -> bool:
    """Whether what looks like a header is only a remark, or a spoilt row, within the block before it."""
    width = _usual_width(block.rows)
    if len(before.rows) < 3 or width > len(before.names) or set(filter(None, before.names)) & set(block.names):
        return False
    if _timed_columns(before.rows[0]) != _timed_columns(block.rows[0]):
        return False
    is_set_apart = block.rows.lines[0] - before.rows.lines[-1] > 2
    return not (is_set_apart and len(block.names) >= width and _distinct(block.names))


def _usual_width(rows: Rows) -> int:
    return Counter(map(len, rows.only(slice(SAMPLE_ROWS)))).most_common(1)[0][0]


def _timed_columns(row: list[str]) -> list[int]:
    return [column for column, cell in enumerate(row) if LOOKS_TIMED.match(cell)]


def _distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)
