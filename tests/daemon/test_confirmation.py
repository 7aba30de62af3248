"""An override costs supply only when its operator has confirmed a message that says so."""

import json
import sqlite3
from contextlib import closing

import pytest

from config.site.overrides import OutOfService
from daemon.operations.overrides import UnconfirmedError
from tests.daemon.test_overrides import ask, pin, short_horizon  # noqa: F401
from tests.daemon.test_safe_dispatch import Broken, fault
from tests.sites import edit, rows

pytestmark = pytest.mark.parametrize("example", ["campus"], indirect=True)


def confirmed(bench):
    return bench.daemon.records.overrides.in_force.confirmed


def on_the_diesel_alone(start_rig):
    """An island from minute 1 to minute 5."""
    bench = start_rig(2, solver=Broken(), faults=[fault("outage", None, 1, 4)])
    ask(bench, OutOfService(device="battery"))
    bench.run(3, poll_seconds=30)
    return bench


@pytest.mark.parametrize("confirm", [False, "The critical load offices will lose supply"])
def test_opening_a_critical_load_is_refused_with_what_it_costs(example, start_rig, confirm):
    with pytest.raises(UnconfirmedError, match="The critical load clinic will lose supply"):
        ask(start_rig(10), pin("clinic", "close", 0, confirm=confirm))
    assert rows(example, "SELECT who, action FROM events") == [("kim", "refused")]


@pytest.mark.parametrize("confirm", [True, "The critical load clinic will lose supply"])
def test_a_confirmed_pin_opens_it_also_after_a_restart(start_rig, confirm):
    bench = start_rig(10, solver=Broken())
    ask(bench, pin("clinic", "close", 0, confirm=confirm), pin("workshop", "close", 0))
    bench.restart()
    bench.run(1, poll_seconds=30)
    assert (bench.plant.read("clinic")["closed"], confirmed(bench)) == (0, {"clinic"})
    with pytest.raises(UnconfirmedError, match="clinic will stay without supply"):
        ask(bench, OutOfService(device="clinic"))


def test_a_pin_from_a_release_without_confirmations_keeps_its_effect(example, start_rig):
    bench = start_rig(10, solver=Broken())
    ask(bench, pin("clinic", "close", 0, confirm=True), OutOfService(device="diesel"))
    stored = json.loads(rows(example, "SELECT json FROM memory WHERE name = 'overrides'")[0][0])
    for override in stored["overrides"]:
        del override["loss"], override["confirmed"], override["request"]["confirm"]
    with closing(sqlite3.connect(bench.files.database)) as database, database:
        database.execute("REPLACE INTO memory VALUES ('overrides', ?)", [json.dumps(stored)])
    bench.restart()
    bench.run(1, poll_seconds=30)
    assert (bench.plant.read("clinic")["closed"], confirmed(bench)) == (0, {"clinic"})


def test_a_pin_ends_when_its_load_becomes_critical(start_rig):
    bench = start_rig(10, solver=Broken())
    ask(bench, pin("offices", "close", 0))
    loads = [load.model_copy(update={"priority": 1}) for load in bench.files.site.loads]
    bench.daemon.records.overrides.review(bench.files.changed(loads=loads))
    assert bench.daemon.records.overrides.in_force.overrides == ()


def test_a_stop_confirmed_on_the_grid_confirms_nothing(start_rig):
    bench = start_rig(2, solver=Broken())
    bench.run(0.5, poll_seconds=30)
    ask(bench, OutOfService(device="diesel", confirm=True))
    assert confirmed(bench) == set()


@pytest.mark.parametrize("stop", [OutOfService(device="diesel"), pin("diesel", "run", 0)], ids=str)
def test_an_unconfirmed_stop_of_the_last_source_is_accepted_with_a_warning(start_rig, stop):
    bench = on_the_diesel_alone(start_rig)
    (made,) = ask(bench, stop)
    assert made.loss.text.endswith("the whole site will lose supply, with the critical load clinic")
    bench.run(1, poll_seconds=30)
    assert (bench.plant.read("diesel")["running"], confirmed(bench)) == (1, set())


def test_a_confirmed_blackout_counts_for_that_island_only(start_rig):
    bench = on_the_diesel_alone(start_rig)
    ask(bench, OutOfService(device="diesel", confirm=True))
    bench.run(1, poll_seconds=30)
    assert confirmed(bench) == {"diesel"}
    bench.run(3, poll_seconds=30)
    assert (confirmed(bench), bench.daemon.supervisor.view.conditions["diesel"]) == (set(), "out_of_service")


def test_taking_out_a_source_that_the_critical_load_needs_is_refused(example, start_rig):
    edit(example, "min_kw = 15\nmax_kw = 50", "min_kw = 1\nmax_kw = 2")
    bench = start_rig(2, solver=Broken(), faults=[fault("outage", None, 0.5, 9)])
    bench.run(1.5, poll_seconds=30)
    with pytest.raises(UnconfirmedError, match="clinic may lose supply"):
        ask(bench, OutOfService(device="battery"))
