"""The site's history and what the controller has learnt, in SQLite."""

import json
import sqlite3
import threading
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from adapters.modbus.devices import Write
from adapters.snapshot import Snapshot
from config.errors import InputError
from config.site import Weather
from optimizer.chain import Chain

APPLICATION_ID = 0x4D475244  # "MGRD"
# The database's version is the number of these that it has had. Append; never edit one that was released.
MIGRATIONS = (
    """
    CREATE TABLE cycles (time TEXT NOT NULL, trigger TEXT NOT NULL, outcome TEXT NOT NULL, plan_json TEXT);
    CREATE INDEX cycles_by_time ON cycles (time);
    CREATE TABLE measurements (time TEXT NOT NULL, device TEXT NOT NULL, point TEXT NOT NULL, value REAL NOT NULL);
    CREATE INDEX measurements_by_time ON measurements (time);
    CREATE TABLE writes (
        time TEXT NOT NULL, device TEXT NOT NULL, point TEXT NOT NULL, value REAL NOT NULL, outcome TEXT NOT NULL
    );
    CREATE INDEX writes_by_time ON writes (time);
    CREATE TABLE transition_counts (
        levels TEXT NOT NULL, from_state INTEGER NOT NULL, to_state INTEGER NOT NULL, count INTEGER NOT NULL,
        PRIMARY KEY (levels, from_state, to_state)
    );
    """,
)


class Store:
    def __init__(self, path: Path) -> None:
        self._lock = threading.Lock()
        try:
            self._db = sqlite3.connect(path, check_same_thread=False)
            self._migrate(path)
        except sqlite3.Error as error:
            raise InputError(path, "", f"cannot open the database: {error}") from None

    def add_cycle(self, snapshot: Snapshot, trigger: str, outcome: str, plan_json: str | None) -> None:
        time = _text(snapshot.time)
        measurements = [
            (time, device, point, value)
            for device, reading in snapshot.readings.items()
            if reading.values is not None
            for point, value in vars(reading.values).items()
        ]
        with self._lock, self._db:
            self._db.execute("INSERT INTO cycles VALUES (?, ?, ?, ?)", (time, trigger, outcome, plan_json))
            self._db.executemany("INSERT INTO measurements VALUES (?, ?, ?, ?)", measurements)

    def add_writes(self, writes: Sequence[Write]) -> None:
        rows = [(_text(w.time), w.device, w.point, w.value, w.outcome) for w in writes]
        with self._lock, self._db:
            self._db.executemany("INSERT INTO writes VALUES (?, ?, ?, ?, ?)", rows)

    def save_chain(self, chain: Chain) -> None:
        levels = json.dumps(chain.weather.levels)
        rows = [(levels, before, after, count) for (before, after), count in chain.counts.items()]
        with self._lock, self._db:
            self._db.executemany("INSERT OR REPLACE INTO transition_counts VALUES (?, ?, ?, ?)", rows)

    def load_chain(self, weather: Weather) -> Chain:
        """Counts belong to the levels that they were made with, so new levels start afresh."""
        query = "SELECT from_state, to_state, count FROM transition_counts WHERE levels = ?"
        with self._lock:
            rows = self._db.execute(query, (json.dumps(weather.levels),)).fetchall()
        return Chain(weather, {(before, after): count for before, after, count in rows})

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def _migrate(self, path: Path) -> None:
        def single(query: str) -> int:
            return int(self._db.execute(query).fetchone()[0])

        version = single("PRAGMA user_version")
        if single("SELECT count(*) FROM sqlite_master") and single("PRAGMA application_id") != APPLICATION_ID:
            raise InputError(path, "", "this database belongs to another program")
        if version > len(MIGRATIONS):
            raise InputError(path, "", f"a newer release wrote this database (format {version})")
        self._db.execute("PRAGMA journal_mode = WAL")
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            stamp = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {number};"
            self._db.executescript(f"BEGIN; {script} {stamp} COMMIT;")


def _text(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="milliseconds")
