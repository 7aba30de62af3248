"""The site's history, and what the controller must remember across a restart."""

import logging
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from sqlite3 import Connection
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from adapters.database import Database
from adapters.modbus.device import Result, Write
from adapters.snapshot import Snapshot

log = logging.getLogger(__name__)

# Append; never edit one that was released.
MIGRATIONS = (
    """
    CREATE TABLE cycles (
        time TEXT NOT NULL, trigger TEXT NOT NULL, outcome TEXT NOT NULL, rung TEXT NOT NULL, plan_json TEXT
    );
    CREATE INDEX cycles_by_time ON cycles (time);
    CREATE TABLE measurements (time TEXT NOT NULL, device TEXT NOT NULL, point TEXT NOT NULL, value REAL NOT NULL);
    CREATE INDEX measurements_by_time ON measurements (time);
    CREATE TABLE writes (
        time TEXT NOT NULL, device TEXT NOT NULL, point TEXT NOT NULL, value REAL NOT NULL, outcome TEXT NOT NULL
    );
    CREATE INDEX writes_by_time ON writes (time);
    CREATE TABLE refreshes (
        time TEXT NOT NULL, device TEXT NOT NULL, point TEXT NOT NULL, count INTEGER NOT NULL,
        PRIMARY KEY (time, device, point)
    );
    CREATE TABLE transition_counts (
        levels TEXT NOT NULL, from_state INTEGER NOT NULL, to_state INTEGER NOT NULL, count INTEGER NOT NULL,
        PRIMARY KEY (levels, from_state, to_state)
    );
    CREATE TABLE memory (name TEXT PRIMARY KEY, json TEXT NOT NULL);
    """,
    """
    CREATE TABLE loads (time TEXT NOT NULL, name TEXT NOT NULL, kw REAL NOT NULL, PRIMARY KEY (time, name));
    ALTER TABLE cycles ADD COLUMN forecasts_json TEXT;
    INSERT INTO memory
        WITH RECURSIVE
            last (levels) AS (SELECT levels FROM transition_counts ORDER BY rowid DESC LIMIT 1),
            states (n) AS (SELECT key FROM last, json_each(levels))
        SELECT 'chain', json_object(
            'levels', json(levels),
            'counts', (SELECT json_group_array(json((
                SELECT json_group_array(coalesce((
                    SELECT count FROM transition_counts AS t
                    WHERE t.levels = last.levels AND from_state = a.n AND to_state = b.n
                ), 0)) FROM states AS b
            ))) FROM states AS a),
            'beyond', (SELECT json_group_array(json_array(0, 0)) FROM states)
        ) FROM last;
    DROP TABLE transition_counts;
    """,
)
# At most this many rows of each go in one cycle, so that a clock set years ahead cannot empty the history at once.
PRUNED_AT_ONCE = {"cycles": 20, "measurements": 5000, "writes": 5000, "refreshes": 1000, "loads": 1000}
Value = TypeVar("Value")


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
            for point, value in vars(reading.values).items()
        ]

        def add(db: Connection) -> None:
            cycle = time, trigger, outcome, rung, plan_json, forecasts_json
            db.execute("INSERT INTO cycles VALUES (?, ?, ?, ?, ?, ?)", cycle)
            db.executemany("INSERT INTO measurements VALUES (?, ?, ?, ?)", measurements)

        self._database.run(add)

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

    def add_loads(self, step: datetime, means_kw: Mapping[str, float]) -> None:
        rows = [(_text(step), name, kw) for name, kw in means_kw.items()]
        self._database.run(lambda db: db.executemany("REPLACE INTO loads VALUES (?, ?, ?)", rows))

    def loads_since(self, start: datetime) -> list[tuple[datetime, str, float]]:
        rows = self._execute("SELECT time, name, kw FROM loads WHERE time >= ?", _text(start))
        return [(datetime.fromisoformat(time), name, kw) for time, name, kw in rows]

    def remember(self, name: str, value: object) -> None:
        """`value` is a dataclass, whose fields become part of the database's format."""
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
