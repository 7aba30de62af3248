"""Reads a table as spreadsheets and portals export it: CSV, xlsx or NEM12."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from adapters.files.blocks import Block, find_blocks
from adapters.files.cells import LOOKS_NUMERIC, is_timed
from adapters.files.delimited import read_delimited
from adapters.files.nem12 import channel_rows, is_nem12
from adapters.files.rows import Rows
from adapters.files.shifted_rows import without_long_rows, without_short_rows
from adapters.files.table import Table, plain_name
from adapters.files.text import read_bytes
from adapters.files.workbook import OLD_EXCEL_MARK, ZIP_MARK, read_sheets
from config.errors import InputError
from config.series import Condition

log = logging.getLogger(__name__)

LIMIT_MB = 100
# A shorter block beside a long one is a summary, or a description of the file.
LEAST_BLOCK_ROWS = 10


@dataclass(frozen=True)
class Found:
    """A table, and what is known of its place in the file."""

    table: Table
    sheet: int
    written_width: int


def read_table(path: Path, with_column: str | None = None, where: Sequence[Condition] = ()) -> Table:
    """The first sheet's table with dates and `with_column`, and after it all others with the same header."""
    separator, sheets = _read_sheets(path, with_column)
    tables = _tables(path, separator, sheets)
    if not tables:
        raise InputError(path, "", "needs a row of column names, and rows of data below it")
    chosen, *others = _candidates(tables, with_column)
    if others:
        chosen, where = _choose([chosen, *others], where)
    return without_short_rows(without_long_rows(chosen.table, chosen.written_width).where(where))


def _read_sheets(path: Path, with_column: str | None) -> tuple[str, list[Rows]]:
    data = read_bytes(path, LIMIT_MB)
    if data.startswith(OLD_EXCEL_MARK):
        raise InputError(path, "", "this is an old or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith(ZIP_MARK):
        separator, sheets = "", read_sheets(path, data)
    else:
        separator, rows = read_delimited(path, data)
        sheets = [rows]
    if sheets and is_nem12(sheets[0]):
        return separator, [Rows.of(channel_rows(path, sheets[0], with_column))]
    return separator, sheets


def _tables(path: Path, separator: str, sheets: list[Rows]) -> list[Found]:
    """Blocks with one header are one table, unless they begin at the same time: those are different series."""
    begun: Counter[tuple[str, ...]] = Counter()
    alike: dict[tuple[object, ...], list[tuple[int, Block]]] = defaultdict(list)
    for sheet, rows in enumerate(sheets):
        for block in find_blocks(rows):
            beginning = (*block.names, *_labels(block.rows[0]))
            begun[beginning] += 1
            alike[*block.names, begun[beginning]].append((sheet, block))
    tables = []
    for blocks in alike.values():
        sheet, first = blocks[0]
        rows = Rows.joined([block.rows for _, block in blocks])
        table = Table(path, separator, first.header_line, first.names, first.other_names, rows, notes=first.notes)
        tables.append(Found(table, sheet, first.written_width))
    return tables


def _labels(row: list[str]) -> list[str]:
    """A row without its values. Whole numbers may be the parts of a date."""
    has_parts = not is_timed(row)
    return [cell for cell in row if is_timed([cell]) or not LOOKS_NUMERIC.fullmatch(cell) or has_parts * cell.isdigit()]


def _candidates(tables: list[Found], with_column: str | None) -> list[Found]:
    def has_column(found: Found) -> bool:
        return with_column is None or found.table.find(with_column) is not None

    def merit(found: Found) -> tuple[bool, bool, int, int]:
        rows = found.table.rows
        is_series = len(rows) >= LEAST_BLOCK_ROWS or (len(rows) > 1 and is_timed(rows[0]))
        return has_column(found), is_series, -found.sheet, len(rows)

    best = max(tables, key=merit)
    if not has_column(best):
        return [best]
    least_rows = min(LEAST_BLOCK_ROWS, len(best.table.rows) / 2)
    beside = [found for found in tables if found.sheet == best.sheet or found.table.names == best.table.names]
    long = [found for found in beside if len(found.table.rows) >= least_rows]
    for table in (found.table for found in long if not has_column(found)):
        log.warning(
            "%s: line %d: this table has no column %s, and is left out", table.path, table.header_line, with_column
        )
    return [found for found in long if has_column(found)]


def _choose(blocks: list[Found], where: Sequence[Condition]) -> tuple[Found, list[Condition]]:
    """The one that the condition on `block` names, and the other conditions."""
    numbered = {str(number): block for number, block in enumerate(blocks, 1)}
    named = [condition for condition in where if plain_name(condition[0]) == "block"]
    if len(named) != 1 or named[0][1].strip() not in numbered:
        lines = ", ".join(str(block.table.header_line) for block in blocks)
        cause = f"holds {len(blocks)} blocks, with headers on lines {lines:.200}; choose one, as with --where block=1"
        raise InputError(blocks[0].table.path, "", cause)
    return numbered[named[0][1].strip()], [condition for condition in where if condition not in named]
