"""Chooses the clock that a file's times are on, from what it states, what its rows show and what was given."""

import logging
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import timezone, tzinfo

import numpy as np

from adapters.files.table import Table
from adapters.series.clock_changes import Sign
from adapters.series.local_time import to_utc
from adapters.series.stated_zone import Statement, in_cell, in_heading, in_titles, own_offsets, zone_column
from config.series import Timing
from optimizer.arrays import Reals

log = logging.getLogger(__name__)

BARE_OFFSET = re.compile(r"(UTC|GMT)? ?[-+][\d:]+")


class ZoneChoice:
    """For the times that have no offset of their own. It warns wherever it has to guess."""

    def __init__(self, table: Table, wall: Reals, timing: Timing, signs: Callable[[], Iterable[Sign]]) -> None:
        """`signs` tells what the rows show of the given zone's clock changes."""
        self._table, self._timing, self._given, self._signs = table, timing, timing.zone, signs
        self._hours = np.unique(wall // 3600) * 3600

    def choose(self, heading: str) -> tuple[tzinfo, Reals | None]:
        """The zone, and each row's offset if a column gives several. A heading counts most, and a title least."""
        if stated := in_heading(heading, f"line {self._table.header_line}", self._given):
            return self._follow(stated), None
        if self._timing.ignore_offsets:
            return self._given, None
        if (column := zone_column(self._table)) is not None:
            return self._by_column(column)
        return self._by_titles(heading), None

    def _by_column(self, column: int) -> tuple[tzinfo, Reals | None]:
        place, cells = f"column {self._table.names[column] or column + 1}", set(self._table.cells(column)) - {""}
        stated = {cell: in_cell(cell, place, self._given) for cell in sorted(cells)}
        first, *others = stated.values()
        if not others:
            # An offset beside each time is as good as one within it, unless the rows show that the clock changed.
            is_an_offset = first.is_plain and BARE_OFFSET.fullmatch(first.text)
            if first.zone and is_an_offset and Sign.CHANGES not in self._signs():
                return first.zone, None
            return self._follow(first), None
        offsets = {cell: self._offset(statement) for cell, statement in stated.items()}
        if unknown := [stated[cell] for cell, offset in offsets.items() if offset is None]:
            self._not_followed(unknown[0])
            return self._given, None
        return self._given, np.fromiter((offsets.get(cell, np.nan) for cell in self._table.cells(column)), float)

    def _offset(self, stated: Statement) -> float | None:
        """Of one among several in a column. Beside CEST, CET is winter time."""
        if stated.zone is None:
            return None
        winter, summer = own_offsets(stated.zone)
        is_fixed = winter == summer or stated.text.upper() in ("CET", "MEZ", "EET", "WET")
        is_trusted = stated.is_plain or winter in own_offsets(self._given)
        return winter.total_seconds() if winter is not None and is_fixed and is_trusted else None

    def _by_titles(self, heading: str) -> tzinfo:
        statements = list(in_titles(self._table, self._given))
        statements = [stated for stated in statements if stated.is_plain] or statements
        if not statements:
            return self._given
        stated = next((one for one in statements if one.zone != self._given), statements[0])
        is_contradicted = len({one.zone for one in statements}) > 1 or "local" in heading.casefold()
        return self._follow(replace(stated, is_plain=False) if is_contradicted else stated)

    def _follow(self, stated: Statement) -> tzinfo:
        zone = stated.zone
        if isinstance(zone, timezone) and zone.utcoffset(None) in own_offsets(self._given):
            return self._fixed_or_local(stated, zone) if self._differs(zone) else self._given
        if zone is not None and stated.is_plain:
            return zone
        if zone is None or self._differs(zone):
            self._not_followed(stated)
        return self._given

    def _fixed_or_local(self, stated: Statement, zone: timezone) -> tzinfo:
        """Portals name a zone by one of its offsets, and loggers keep that offset all year."""
        signs = set(self._signs())
        if self._timing.ignore_offsets or Sign.CHANGES in signs:
            return self._given
        if Sign.FILLS_THE_SKIPPED_HOUR in signs:
            return zone
        hours = zone.utcoffset(None).total_seconds() / 3600
        keep = f"give --timezone Etc/GMT{-int(hours):+}" if hours.is_integer() else "write the offset after each time"
        remedy = f"if the clock stays at {zone} all year, {keep}, and if it follows summer time, give --ignore-offsets"
        if signs:
            self._warn(stated, f"is taken for {zone} all year, since no hour is repeated in autumn; {remedy}")
            return zone
        self._warn(stated, f"is taken for {self._given} with its summer time, which no row confirms; {remedy}")
        return self._given

    def _differs(self, zone: tzinfo) -> bool:
        given, stated = (to_utc(self._hours, each, marks_ends=False) for each in (self._given, zone))
        return not np.array_equal(given, stated, equal_nan=True)

    def _not_followed(self, stated: Statement) -> None:
        self._warn(stated, f"may name the zone of the times, but they are read in {self._given}; see --timezone")

    def _warn(self, stated: Statement, cause: str) -> None:
        log.warning("%s: %s: %r %s", self._table.path, stated.place, stated.text[:100], cause)
