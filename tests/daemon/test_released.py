"""What the first release stored opens whole."""

import gzip
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest

from adapters.files.site_file import read_site
from adapters.storage.store import Store
from daemon.drills.rig import rig
from daemon.supervision.supervisor import Hold
from tests.sites import planner, rows

RELEASED = Path(__file__).parents[1] / "released"
TABLES = ("cycles", "measurements", "writes", "refreshes", "loads", "events")


@pytest.fixture
def site(tmp_path):
    folder = shutil.copytree(RELEASED / "campus", tmp_path / "campus")
    (folder / "microgridd.db").write_bytes(gzip.decompress((folder / "microgridd.db.gz").read_bytes()))
    return folder / "site.toml"


def test_its_site_runs_on_with_its_history_and_its_override(site):
    before = {table: rows(site, f"SELECT * FROM {table}") for table in TABLES}
    assert rows(site, "PRAGMA user_version") == [(3,)]
    Store(site.parent / "microgridd.db").close()
    assert {table: rows(site, f"SELECT * FROM {table}") for table in TABLES} == before
    pinned_at = next(time for time, _, action, _ in before["events"] if action == "override")
    with rig(read_site(site), datetime.fromisoformat(pinned_at), planner()) as bench:
        assert bench.daemon.supervisor.wear.generators.keys() == {"diesel"}
        assert bench.daemon.supervisor.metering.billing_period is not None
        assert bench.daemon.records.alarms.standing
        (cycle,) = bench.run(0.5, poll_seconds=30)
    assert cycle.rung == "fresh_plan"
    assert [override.text for override in bench.daemon.records.overrides.in_force.overrides] == [
        "roof pinned: limit_kw = 50"
    ]


def test_its_held_command_is_still_held(site):
    with closing(sqlite3.connect(site.parent / "microgridd.db")) as database, database:
        database.execute("INSERT INTO memory VALUES ('hold', ?)", [(RELEASED / "hold.json").read_text()])
    with closing(Store(site.parent / "microgridd.db")) as store:
        command = store.recall("hold", Hold).command
    assert command.setpoints == {
        "diesel": {"ref_kw": 20, "ref_kvar": 1, "ref_hz": 50, "ref_pu": 1, "run": 1},
        "roof": {"limit_kw": 50, "ref_kvar": 0},
        "carport": {"limit_kw": 40, "ref_kvar": 0},
        "battery": {"ref_kw": -5, "ref_kvar": 0, "ref_hz": 50, "ref_pu": 1},
        "clinic": {"close": 1},
        "offices": {"close": 1},
        "workshop": {"close": 0},
        "charger": {"limit_kw": 7},
    }
    assert command.shedding_list == {"offices"}
