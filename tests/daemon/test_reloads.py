"""What a changed site file must not lose."""

from contextlib import ExitStack
from dataclasses import replace

import pytest

from config.site.overrides import OutOfService
from daemon.runtime.assembly import assemble
from tests.daemon.test_overrides import ask, pin, short_horizon  # noqa: F401
from tests.daemon.test_safe_dispatch import Broken, fault
from tests.sites import edit

pytestmark = pytest.mark.parametrize("example", ["campus"], indirect=True)


@pytest.fixture
def reload():
    """No cycle follows, as while the first solve is under way."""
    with ExitStack() as stack:

        def hand_over(bench, files):
            old, bench.files = bench.daemon, files
            bench.daemon = stack.enter_context(assemble(files, bench.clock, Broken(), old.records))
            bench.daemon.supervisor.take_over(old.supervisor)
            return bench.daemon.poll()

        yield hand_over


def changed(files, table, device, **settings):
    devices = getattr(files.site, table)
    return files.changed(**{table: [d.model_copy(update=settings) if d.name == device else d for d in devices]})


@pytest.mark.parametrize("settings", [{"name": "workshop"}, {"name": "shop"}], ids=["same", "renamed"])
def test_the_shedding_list_is_ready_while_the_first_solve_runs(example, start_rig, reload, settings):
    bench = start_rig(9, faults=[fault("outage", None, 0.6, 9)])
    bench.run(0.5, poll_seconds=30)
    supervisor = bench.daemon.supervisor
    supervisor.follow(replace(supervisor.command, shedding_list=frozenset({"workshop"})))
    edit(example.parent / "forecast.csv", "workshop_kw", f"{settings['name']}_kw")
    reload(bench, changed(bench.files, "loads", "workshop", **settings))
    bench.wait(10)
    bench.daemon.poll()
    assert bench.plant.read("workshop")["closed"] == 0


def test_the_command_is_kept_as_far_as_it_fits(start_rig, reload):
    bench = start_rig(9, solver=Broken())
    ask(bench, pin("diesel", "run", 1))
    bench.run(1, poll_seconds=30)
    files = changed(bench.files, "generators", "diesel", name="genset", min_kw=30.0)
    reload(bench, files.changed(flexible_loads=[]))
    setpoints = bench.daemon.supervisor.sent.setpoints
    assert (setpoints["genset"]["run"], setpoints["genset"]["ref_kw"], "charger" in setpoints) == (1, 30, False)


def test_a_generator_that_is_added_stays_as_it_is_found(start_rig, reload):
    bench = start_rig(9, solver=Broken())
    whole, bench.files = bench.files, bench.files.changed(generators=[])
    bench.restart()
    bench.plant.write("diesel", {"run": 1, "ref_kw": 25})
    bench.run(1, poll_seconds=30)
    reload(bench, whole)
    bench.wait(30)
    assert bench.plant.read("diesel")["kw"] == pytest.approx(25, abs=1)


@pytest.mark.parametrize("restarts", [False, True], ids=["reload", "restart"])
def test_a_renamed_device_stays_out_of_service(start_rig, reload, restarts):
    bench = start_rig(9, solver=Broken())
    ask(bench, OutOfService(device="roof"))
    renamed = changed(changed(bench.files, "pvs", "roof", name="south"), "pvs", "carport", name="roof")
    if restarts:
        bench.files = renamed
        bench.restart()
    view = bench.daemon.poll() if restarts else reload(bench, renamed)
    assert view.conditions == {"south": "out_of_service"}


def test_a_device_that_leaves_the_file_and_returns_is_still_out_of_service(start_rig, reload):
    bench = start_rig(9, solver=Broken())
    ask(bench, OutOfService(device="diesel"))
    whole = bench.files
    assert reload(bench, whole.changed(generators=[])).conditions == {}
    bench.run(0.5, poll_seconds=30)
    assert reload(bench, whole).conditions == {"diesel": "out_of_service"}
