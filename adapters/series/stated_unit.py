"""What a file says of a column's unit: in its heading, in a column of units, or in a title."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from adapters.files.table import Table, plain_name
from config.series import Unit

UNIT = re.compile(r"(?<![a-z])[km]?wh?(?=r?(?![a-z]))")
LABEL = "units?|uom|unit_of_measure(?:ment)?|(?:ma(?:ss|ß))?einheit|eenheid|unit[eéà]|unidad"
IN_A_TITLE = re.compile(rf"(?:\b(?:{LABEL})\b[ :=]*|\bin )[(\[]?((?:[^\s/]+/)?[km]?wh?)(?![\w/])", re.I)
# A rating such as 100 kW, or a ratio such as W/m2.
NO_UNIT_OF_ITS_OWN = re.compile(r"\d ?[km]?wh?(?![a-z])|/ ?[km]?wh?(?![a-z])|(?<![a-z])[km]?wh? ?/|\bper\b", re.I)


@dataclass(frozen=True)
class Statement:
    # As a message names it.
    source: str
    text: str

    def fits(self, unit: str) -> bool:
        with suppress(ValueError):
            stated, asked = Unit.named(self.text), Unit.named(unit)
            if (stated.kind == "price") == (asked.kind == "price"):
                return stated == asked
        return UNIT.findall(unit.casefold())[-1] in _units_in(self.text)


def unit_doubts(table: Table, column: int, unit: str, option: str = "--unit") -> Iterator[str]:
    statements = _near_the_values(table, column) or _in_titles(table)
    if other := next((stated for stated in statements if not stated.fits(unit)), None):
        yield f"{other.source}, {other.text!r:.100}, does not look like {unit}; see {option}"


def stated_unit(table: Table, column: int) -> str | None:
    """Of power or energy, if the file names one and no other. A title may be about something else."""
    texts = [stated.text for stated in _near_the_values(table, column)]
    units = {unit for text in texts for unit in _units_in(text)}
    if len(units) != 1 or any(map(NO_UNIT_OF_ITS_OWN.search, texts)):
        return None
    return units.pop().replace("w", "W").replace("m", "M")


def _near_the_values(table: Table, column: int) -> list[Statement]:
    heading = " ".join(row[column] for row in (table.names, *table.other_names) if column < len(row))
    if _units_in(heading):
        return [Statement("the column's heading", heading)]
    return _in_a_column(table, column)


def _in_a_column(table: Table, column: int) -> list[Statement]:
    named = [other for other, name in enumerate(table.names) if re.fullmatch(LABEL, plain_name(name))]
    if not named:
        return []
    # Of several, each follows its values.
    own = next((other for other in named if other > column), named[-1])
    first_lines: dict[str, int] = {}
    for line, cell in zip(table.lines, table.cells(own), strict=True):
        first_lines.setdefault(cell, line)
    units = (cell for cell in first_lines if _units_in(cell) or re.fullmatch("[kM]?(VA|var)h?|[VA%]", cell, re.I))
    return [Statement(f"the unit on line {first_lines[cell]}, column {table.names[own]}", cell) for cell in units]


def _in_titles(table: Table) -> list[Statement]:
    titles = ((line, " ".join(cells)) for line, cells in table.notes)
    return [Statement(f"the unit on line {line}", unit) for line, text in titles for unit in IN_A_TITLE.findall(text)]


def _units_in(text: str) -> list[str]:
    """A lone W may be west, unless it stands as a unit does."""
    means_watts = re.search(r"[(\[_]w\b|^w$", text, re.I)
    return [found for found in UNIT.findall(text.casefold()) if found != "w" or means_watts]
