"""The tables of a file saved by `pandapower.to_json`, as plain data.

pandapower's own reader builds whatever objects a file names, and takes seconds to import.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

Row = dict[str, Any]
MOST_NAMED = 5


class Tables:
    def __init__(self, saved: dict[str, Any]) -> None:
        self._saved = saved
        # What is being read, for errors.
        self.place = ""

    @property
    def names(self) -> list[str]:
        """Without the results of a power flow."""
        frames = (name for name, saved in self._saved.items() if isinstance(saved, dict) and "orient" in saved)
        return [name for name in frames if not name.startswith(("res_", "_"))]

    def next_index(self, table: str) -> int:
        """One above those of all its rows, in service or not."""
        return int(max(json.loads(self._saved[table]["_object"])["index"])) + 1

    def rows(self, table: str) -> Iterator[tuple[int, Row]]:
        """The index and the known values of each row in service. Under "empty" are the names of its other columns."""
        self.place = table
        if table not in self._saved:
            return
        frame = json.loads(self._saved[table]["_object"])
        for index, values in zip(frame["index"], frame["data"], strict=True):
            self.place = f"{table} {index}"
            row = {name: value for name, value in zip(frame["columns"], values, strict=True) if value is not None}
            if row.get("in_service", True):
                yield index, row | {"empty": set(frame["columns"]) - set(row)}


class Remarks:
    """Rows that have something in common, to be named in one message."""

    def __init__(self) -> None:
        self._indices: dict[tuple[str, str], list[int]] = defaultdict(list)

    def add(self, table: str, index: int, what: str = "") -> None:
        self._indices[table, what].append(index)

    def __bool__(self) -> bool:
        return bool(self._indices)

    def __str__(self) -> str:
        parts = []
        for (table, what), indices in self._indices.items():
            rows = f"{table} {', '.join(map(str, indices[:MOST_NAMED]))}"
            if len(indices) > MOST_NAMED:
                rows += f" and {len(indices) - MOST_NAMED} more"
            parts.append(f"{what} of {rows}" if what else rows)
        return "; ".join(parts)
