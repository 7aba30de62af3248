import sqlite3
from contextlib import closing

import pytest

from adapters.storage.database import APPLICATION_ID
from adapters.storage.migrations import MIGRATIONS
from adapters.storage.store import Store
from config.errors import InputError
from optimizer.forecasting.chain import Learned
from tests.sites import NOON


@pytest.mark.parametrize(
    ("ours", "statement", "cause"),
    [(True, "PRAGMA user_version = 99", "a newer release"), (False, "CREATE TABLE theirs (x)", "another program")],
)
def test_a_database_that_is_not_ours_to_change_is_left_alone(tmp_path, ours, statement, cause):
    path = tmp_path / "site.db"
    if ours:
        Store(path).close()
    with closing(sqlite3.connect(path)) as database:
        database.execute(statement)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        Store(path)
    assert path.read_bytes() == before


def test_a_database_of_format_1_keeps_its_cycles_and_its_chain(tmp_path):
    path = tmp_path / "site.db"
    with closing(sqlite3.connect(path)) as database:
        database.executescript(f"{MIGRATIONS[0]} PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = 1;")
        database.execute("INSERT INTO cycles VALUES ('2026-01-01', 'start', 'verified', 'fresh_plan', '{}')")
        database.execute("INSERT INTO transition_counts VALUES ('[0.5]', 0, 0, 9), ('[0.2, 1.0]', 1, 0, 7)")
        database.commit()
    for read_only in (True, False):
        with closing(Store(path, read_only)) as store:
            assert store.recall("chain", Learned) == Learned((0.2, 1), ((0, 0), (7, 0)), ((0, 0), (0, 0)))
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT outcome, plan_json FROM cycles").fetchall() == [("verified", "{}")]


@pytest.mark.parametrize("name", ["site.db", "site.db-wal"])
def test_a_database_that_cannot_be_written_is_named_with_its_owner(tmp_path, monkeypatch, name):
    Store(tmp_path / "site.db").close()
    (tmp_path / name).touch()
    # The tests may run as root, whom no mode keeps out.
    monkeypatch.setattr("os.access", lambda path, _: path != tmp_path / name)
    with pytest.raises(InputError, match=rf"{name}: cannot be written by the daemon's user \d+: it belongs to user"):
        Store(tmp_path / "site.db")


def test_reading_does_not_pass_for_storing_again(tmp_path):
    with closing(Store(tmp_path / "site.db")) as store, closing(sqlite3.connect(tmp_path / "site.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        store.add_event(NOON, "kim", "plan now", "")
        assert (store.events(1), store.working) == ([], False)
        other.rollback()
        store.add_event(NOON, "kim", "plan now", "")
        assert store.working
