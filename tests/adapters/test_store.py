import sqlite3
from contextlib import closing

import pytest

from adapters.store import Store
from config.errors import InputError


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
