"""The SQLite file: its lock, its version, and carrying on when the disk fails."""

import errno
import fcntl
import logging
import os
import sqlite3
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import IO, TypeVar

from config.errors import InputError

log = logging.getLogger(__name__)

APPLICATION_ID = 0x4D475244  # "MGRD"
DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
Result = TypeVar("Result")


class Database:
    """Once open for writing, it raises nothing: losing history must never stop control."""

    def __init__(self, path: Path | None, migrations: Sequence[str], read_only: bool) -> None:
        """The database's version is the number of migrations that it has had."""
        self._path, self._migrations, self._lock = path or Path(":memory:"), migrations, threading.Lock()
        self._connection: sqlite3.Connection | None = None
        self.working, self._read_only, self._closed = True, read_only, False
        self._claim = _claim(path) if path and not read_only else None
        try:
            self._attempt(_check_for_damage if self._claim else lambda _: None)
        except InputError:
            self.close()
            raise

    def run(self, work: Callable[[sqlite3.Connection], Result]) -> Result | None:
        """In one transaction. None if that fails."""
        with self._lock:
            return None if self._closed else self._attempt(work)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._disconnect()
            if self._claim:
                self._claim.close()

    def _attempt(self, work: Callable[[sqlite3.Connection], Result]) -> Result | None:
        for _ in range(2):  # the second time in a new file, if the first was damaged
            try:
                with self._connection or self._connect() as connection:
                    changes = connection.total_changes
                    result = work(connection)
            except sqlite3.Error as error:
                self._disconnect()
                if self._read_only:
                    raise InputError(self._path, "", f"cannot be read: {error}") from None
                if getattr(error, "sqlite_errorcode", 0) & 0xFF in DAMAGED and self._set_aside(error):
                    continue
                self._report(f"{error}; control goes on, but nothing is stored")
                return None
            if connection.total_changes > changes:  # a file that cannot be written can still be read
                self._report(None)
            return result
        return None

    def _report(self, problem: str | None) -> None:
        if self.working == bool(problem):
            log.log(logging.ERROR if problem else logging.WARNING, "%s: %s", self._path, problem or "storing again")
        self.working = not problem

    def _connect(self) -> sqlite3.Connection:
        # Supervision stores its writes, so it must not wait long behind another program's lock.
        name = f"{self._path.absolute().as_uri()}?mode=ro" if self._read_only else self._path
        db = self._connection = sqlite3.connect(name, timeout=0.2, check_same_thread=False, uri=self._read_only)
        version, owner, tables = (
            db.execute(query).fetchone()[0]
            for query in ("PRAGMA user_version", "PRAGMA application_id", "SELECT count(*) FROM sqlite_master")
        )
        if tables and owner != APPLICATION_ID:
            raise InputError(self._path, "", "this database belongs to another program")
        if version > len(self._migrations):
            raise InputError(self._path, "", f"a newer release wrote this database (format {version})")
        if self._read_only and version == len(self._migrations):
            return db
        if self._read_only:  # an older one is brought up to date in a copy
            with closing(db) as older:
                older.backup(db := sqlite3.connect("", check_same_thread=False))
            self._connection = db
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
        for number, script in enumerate(self._migrations[version:], version + 1):
            stamp = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {number};"
            db.executescript(f"BEGIN; {script} {stamp} COMMIT;")
        return db

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _set_aside(self, error: sqlite3.Error) -> bool:
        kept = next(path for n in count(1) if not (path := Path(f"{self._path}.damaged-{n}")).exists())
        try:
            for suffix in ("-wal", "-shm", ""):
                if (part := Path(f"{self._path}{suffix}")).exists():
                    part.rename(f"{kept}{suffix}")
        except OSError:
            return False
        log.error("%s: %s; it is kept as %s, and a new one takes its place", self._path, error, kept.name)
        return True


def _check_for_damage(connection: sqlite3.Connection) -> None:
    (finding,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    if finding != "ok":
        error = sqlite3.DatabaseError("the file is damaged")
        error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise error


def _require_writable(path: Path) -> None:
    """SQLite would open it all the same, and no override would then outlast a restart."""
    for part in (path.parent, *(Path(f"{path}{suffix}") for suffix in ("", "-wal", "-shm", ".lock"))):
        if part.exists() and not os.access(part, os.W_OK):
            found = part.stat()
            facts = f"it belongs to user {found.st_uid}, with mode {found.st_mode & 0o777:o}"
            raise InputError(part, "", f"cannot be written by the daemon's user {os.getuid()}: {facts}")


def _claim(path: Path) -> IO[str] | None:
    """The system drops the lock when the process ends, however it ends."""
    _require_writable(path)
    try:
        file = Path(f"{path}.lock").open("a")  # noqa: SIM115
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return None
        raise InputError(path, "", f"cannot be written: {error.strerror}") from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise InputError(path, "", "another microgridd is running on this database") from None
    return file
