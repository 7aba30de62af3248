"""MATPOWER case files, version 2."""

import math
from collections.abc import Iterator
from pathlib import Path

from adapters.files.matlab import read_fields
from adapters.files.text import read_text
from config.errors import InputError
from config.network import Branch, Bus, Network

LIMIT_MB = 10
MAX_BUSES = 5000
ISOLATED = 4


def read_network(path: Path) -> Network:
    return _Case(path).network()


class _Case:
    def __init__(self, path: Path) -> None:
        self._path, self._place = path, ""
        # Only comments and names can hold anything but ASCII.
        self._fields = read_fields(path, read_text(path, LIMIT_MB, legacy_encoding="latin-1"))
        version = self._fields.texts.get("version", "2")
        self._require(version == "2", f"MATPOWER case version {version} is not supported; version 2 is")
        self._require(not len(self._fields.tables.get("dcline", ())), "DC lines (mpc.dcline) are not supported")
        self._isolated: set[int] = set()

    def network(self) -> Network:
        bases = [row[0] for row in self._rows("baseMVA", 1)]
        self._require(len(bases) == 1 and bases[0] > 0, "must be one positive number")
        buses = self._buses()
        return Network(1000 * bases[0], tuple(buses.values()), tuple(self._branches(buses)))

    def _buses(self) -> dict[int, Bus]:
        buses: dict[int, Bus] = {}
        for number, kind, p, q, g, b, *_, high, low in self._rows("bus", 13):
            self._require(number.is_integer(), f"the bus number {number:g} is not a whole number")
            self._require(number not in buses, f"bus {number:g} is defined twice")
            self._require(0 <= low <= high and high > 0, f"Vmin {low:g} and Vmax {high:g} are not a voltage band")
            self._require(len(buses) < MAX_BUSES, f"more than the limit of {MAX_BUSES} buses")
            if kind == ISOLATED:
                self._isolated.add(int(number))
            else:
                buses[int(number)] = Bus(int(number), 1000 * p, 1000 * q, 1000 * g, -1000 * b, low, high)
        return buses

    def _branches(self, buses: dict[int, Bus]) -> Iterator[Branch]:
        for sending, receiving, r, x, b, rating, _, _, ratio, shift, status in self._rows("branch", 11):
            if not status or {sending, receiving} & self._isolated:
                continue
            for end in (sending, receiving):
                self._require(end in buses, f"unknown bus {end:g}")
            self._require(sending != receiving, f"both ends are at bus {sending:g}")
            self._require(abs(complex(r, x)) > 1e-9, "r and x are both zero; join the two buses into one")
            self._require(rating >= 0 and ratio >= 0, "the rating and the ratio cannot be negative")
            yield Branch(int(sending), int(receiving), r, x, b, 1000 * rating or None, ratio or 1.0, shift)

    def _rows(self, name: str, columns: int) -> Iterator[list[float]]:
        """The first columns of each row. Until the next, errors name its place."""
        self._place = f"mpc.{name}"
        self._require(name in self._fields.tables, "missing; is this a MATPOWER case file?")
        table = self._fields.tables[name]
        for i, (line, row) in enumerate(zip(self._fields.lines[name], table[:, :columns].tolist(), strict=True)):
            self._place = f"line {line}, {name} row {i + 1}"
            self._require(len(row) == columns, f"has {len(row)} columns, and needs {columns}")
            self._require(all(map(math.isfinite, row)), "holds a value that is infinite or not a number")
            yield row

    def _require(self, holds: bool, cause: str) -> None:
        if not holds:
            raise InputError(self._path, self._place, cause)
