"""The site's history, and what the controller must remember across a restart."""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from itertools import chain
from pathlib import Path
from sqlite3 import Connection
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from adapters.field.snapshot import Snapshot
from adapters.field.writes import Result, Write
from adapters.storage.database import Database
from adapters.storage.migrations import MIGRATIONS

log = logging.getLogger(__name__)

# At most this many rows of each go in one cycle, so that a clock set years ahead cannot empty the history at once.
PRUNED_AT_ONCE = {"cycles": 20, "measurements": 5000, "writes": 5000, "refreshes": 1000, "loads": 1000, "events": 100}
# With the number of their columns.
ESSENTIAL = {"memory": 2, "loads": 3}
Value = TypeVar("Value")


@dataclass(frozen=True)
class Event:
    time: datetime
    who: str
    action: str
    detail: str


class Store:
    def __init__(self, path: Path | None, read_only: bool = False) -> None:
        """Without a path it is kept in memory. Any number of read-only ones may be open beside the daemon's."""
        self._database = Database(path, MIGRATIONS, read_only)

    @property
    def working(self) -> bool:
        return self._database.working

    def add_cycle(
        self, snapshot: Snapshot, trigger: str, outcome: str, rung: str, plan_json: str | None, forecasts_json: str
    ) -> None:
        time = _text(snapshot.time)
        measurements = [
            (time, device, point, value)
            for device, reading in snapshot.readings.items()
            if reading.values is not None
            for point, value in reading.values.items()
        ]

        def add(db: Connection) -> None:
            cycle = time, trigger, outcome, rung, plan_json, forecasts_json
            db.execute("INSERT INTO cycles VALUES (?, ?, ?, ?, ?, ?)", cycle)
            db.executemany("INSERT INTO measurements VALUES (?, ?, ?, ?)", measurements)

        self._database.run(add)

    def amend_last_cycle(self, plan_json: str) -> None:
        self._execute("UPDATE cycles SET plan_json = ? WHERE rowid = (SELECT max(rowid) FROM cycles)", plan_json)

    def writing(self, write: Write) -> None:
        if write.refresh:
            hour = _text(write.time.replace(minute=0, second=0, microsecond=0))
            count = "INSERT INTO refreshes VALUES (?, ?, ?, 1) ON CONFLICT DO UPDATE SET count = count + 1"
            self._execute(count, hour, write.device, write.point)
        else:
            self._execute("INSERT INTO writes VALUES (?, ?, ?, ?, 'unknown')", *_key(write), write.value)

    def wrote(self, write: Write, result: Result) -> None:
        if not write.refresh:
            which = "time = ? AND device = ? AND point = ? AND outcome = 'unknown'"
            self._execute(f"UPDATE writes SET outcome = ? WHERE {which}", result, *_key(write))

    def add_event(self, time: datetime, who: str, action: str, detail: str) -> None:
        """Also into the log, which has it even if the disk is full."""
        log.info("%s: %s%s", who, action, detail and f": {detail}", extra={"who": who, "action": action})
        self._execute("INSERT INTO events VALUES (?, ?, ?, ?)", _text(time), who, action, detail)

    def events(self, most: int) -> list[Event]:
        """The newest first."""
        rows = self._execute("SELECT * FROM events ORDER BY rowid DESC LIMIT ?", most)
        return [Event(datetime.fromisoformat(time), *rest) for time, *rest in rows]

    def each_row(self, table: str, span: tuple[datetime, datetime], take: Callable[[Iterable[Any]], object]) -> None:
        """`take` gets the names of the columns, and then each row."""

        def read(db: Connection) -> None:
            query = f"SELECT * FROM {table} WHERE time >= ? AND time < ? ORDER BY time, rowid"
            rows = db.execute(query, [_text(edge) for edge in span])
            for row in chain([[column[0] for column in rows.description]], rows):
                take(row)

        self._database.run(read)

    def copy_to(self, path: Path) -> None:
        """As it stood at one moment, however much is written meanwhile."""
        self._execute("VACUUM INTO ?", str(path))

    def essentials(self) -> dict[str, list[Any]]:
        """The rows that control depends on."""
        return {table: self._execute(f"SELECT * FROM {table}") for table in ESSENTIAL}

    def restore(self, essentials: Mapping[str, list[Any]]) -> None:
        def fill(db: Connection) -> None:
            for table, columns in ESSENTIAL.items():
                db.executemany(f"REPLACE INTO {table} VALUES ({', '.join('?' * columns)})", essentials[table])

        self._database.run(fill)

    def add_loads(self, means_kw: Iterable[tuple[datetime, str, float]]) -> None:
        rows = [(_text(step), name, kw) for step, name, kw in means_kw]
        self._database.run(lambda db: db.executemany("REPLACE INTO loads VALUES (?, ?, ?)", rows))

    def loads_since(self, start: datetime) -> list[tuple[datetime, str, float]]:
        rows = self._execute("SELECT time, name, kw FROM loads WHERE time >= ?", _text(start))
        return [(datetime.fromisoformat(time), name, kw) for time, name, kw in rows]

    def remember(self, name: str, value: object) -> None:
        """`value` is a dataclass, whose fields become part of the database's format. None is forgotten."""
        if value is None:
            self._execute("DELETE FROM memory WHERE name = ?", name)
            return
        self._execute("REPLACE INTO memory VALUES (?, ?)", name, _adapter(type(value)).dump_json(value).decode())

    def recall(self, name: str, kind: type[Value]) -> Value | None:
        rows = self._execute("SELECT json FROM memory WHERE name = ?", name)
        try:
            value: Value | None = _adapter(kind).validate_json(rows[0][0]) if rows else None
        except ValidationError:
            log.warning("the stored %s cannot be read; going on without it", name)
            return None
        return value

    def prune(self, before: datetime) -> None:
        for table, most in PRUNED_AT_ONCE.items():
            oldest = f"SELECT rowid FROM {table} WHERE time < ? ORDER BY time LIMIT {most}"
            self._execute(f"DELETE FROM {table} WHERE rowid IN ({oldest})", _text(before))

    def close(self) -> None:
        self._database.close()

    def _execute(self, statement: str, *values: object) -> list[Any]:
        return self._database.run(lambda db: db.execute(statement, values).fetchall()) or []


_adapter: Any = cache(TypeAdapter)


def _key(write: Write) -> tuple[str, str, str]:
    return _text(write.time), write.device, write.point


def _text(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="milliseconds")
