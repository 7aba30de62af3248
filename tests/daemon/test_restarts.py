"""Crashes of the daemon, of its solver and of its disk."""

import os
import resource
import signal
import threading
from contextlib import closing
from pathlib import Path

import pytest

from daemon.runtime import solver_process
from daemon.runtime.solver_process import SolverAbandonedError, SolverError, SolverProcess
from tests.daemon.processes import eventually, microgridd, on_a_free_port, running
from tests.daemon.test_safe_dispatch import Broken
from tests.sites import Levels, case, edit, rows


def children(pid):
    return [int(child) for file in Path(f"/proc/{pid}/task").glob("*/children") for child in file.read_text().split()]


def test_a_restart_changes_no_setpoint_and_keeps_run_times(example, start_rig):
    bench = start_rig(18, sun=Levels(0.6))
    bench.run(8, poll_seconds=30)
    writes, wear = rows(example, "SELECT * FROM writes"), bench.daemon.supervisor.wear
    bench.restart()
    assert bench.run(5, poll_seconds=30)[0].rung == "fresh_plan"
    assert rows(example, "SELECT * FROM writes") == writes
    assert bench.daemon.supervisor.wear == wear
    assert wear.generators["gas"].changed is not None


@pytest.mark.parametrize(("change", "rung"), [("max_kw = 2400", "last_plan"), ("max_kw = 2000", "local_rule")])
def test_the_last_plan_survives_a_restart_unless_the_site_has_changed(example, start_rig, change, rung):
    first = start_rig(18)
    first.run(1, poll_seconds=30)
    first.close()
    edit(example, "max_kw = 2400", change)
    assert start_rig(18, 15, solver=Broken()).run(0.5, poll_seconds=30)[0].rung == rung


def test_kill_9_loses_nothing_and_a_second_daemon_is_refused(example):
    on_a_free_port(example)
    with running("simulate", example) as simulator:
        simulator.wait_for("serving")
        with running("run", example, "--port", "0") as daemon:
            eventually(lambda: daemon.metric("cycles_total"))
            second = microgridd("run", example, "--port", "0")
            assert (second.returncode, "another microgridd is running" in second.stderr) == (2, True)
            (solver,) = children(daemon.process.pid)
            daemon.process.kill()
            daemon.process.wait()
        eventually(
            lambda: not Path(f"/proc/{solver}").exists() or "zombie" in Path(f"/proc/{solver}/status").read_text()
        )
        writes = rows(example, "SELECT * FROM writes")
        assert writes
        # The sky is seen, and remembered, only by day.
        remembered = rows(example, "SELECT name FROM memory WHERE name != 'sight' ORDER BY name")
        assert remembered == [("controlled",), ("plan",), ("wear",)]
        with running("run", example, "--port", "0") as daemon:
            eventually(lambda: daemon.metric("cycles_total"))
        assert rows(example, "SELECT * FROM writes")[: len(writes)] == writes


def test_a_killed_or_hung_solver_is_replaced(monkeypatch):
    others, problem = set(children(os.getpid())), case("nine-bus")

    def signal_solver(number):
        (solver,) = set(children(os.getpid())) - others
        os.kill(solver, number)

    with closing(SolverProcess()) as solver:
        signal_solver(signal.SIGSTOP)
        threading.Timer(0.2, signal_solver, [signal.SIGKILL]).start()
        with pytest.raises(SolverError):
            solver.solve(problem, 60)
        signal_solver(signal.SIGSTOP)
        monkeypatch.setattr(solver_process, "GRACE_SECONDS", 0.1)
        with pytest.raises(SolverError, match="hung"):
            solver.solve(problem, 0.1)
        signal_solver(signal.SIGSTOP)
        threading.Timer(0.2, solver.abandon).start()
        with pytest.raises(SolverAbandonedError):
            solver.solve(problem, 60)
        assert solver.solve(problem, 60).status == "feasible"
    with pytest.raises(SolverAbandonedError):  # a cycle that began as the daemon stopped is no fault of the solver
        solver.solve(problem, 60)


def test_a_solvers_error_comes_with_its_traceback():
    with closing(SolverProcess()) as solver, pytest.raises(SolverError, match=r"(?s)Traceback.*planner\.py"):
        solver.solve(None, 60)


@pytest.mark.parametrize("offset", [0, 4096])
def test_a_damaged_database_is_kept_and_control_goes_on(example, start_rig, offset):
    bench, path = start_rig(18), example.parent / "microgridd.db"
    bench.run(1, poll_seconds=30)
    bench.close()
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"\xa5" * 9000)
    damaged = path.read_bytes()
    bench.restart()
    assert bench.run(1, poll_seconds=30)[0].rung == "fresh_plan"
    assert (example.parent / "microgridd.db.damaged-1").read_bytes() == damaged
    assert rows(example, "SELECT count(*) FROM cycles") == [(1,)]


def test_a_full_disk_does_not_stop_control_and_storing_resumes(example, start_rig):
    bench = start_rig(18)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, limits[1]))  # now the system refuses every write to a file
    try:
        (cycle,) = bench.run(2, poll_seconds=30)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (cycle.rung, bench.plant.read("gas")["running"]) == ("fresh_plan", 1)
    assert bench.daemon.metrics.registry.get_sample_value("microgrid_store_up") == 0
    bench.run(14, poll_seconds=30)
    assert bench.daemon.metrics.registry.get_sample_value("microgrid_store_up") == 1
    assert rows(example, "SELECT count(*) FROM cycles") == [(1,)]


def test_history_past_its_limit_is_deleted(example, start_rig):
    edit(example, "poll_seconds = 2", "history_days = 1")
    bench = start_rig(10)
    for hours in (12, 13, 0):
        bench.run(0.5, poll_seconds=30)
        bench.clock.advance(3600 * hours)
    assert rows(example, "SELECT substr(time, 1, 13) FROM cycles") == [("2026-06-18T04",), ("2026-06-18T17",)]
    assert rows(example, "SELECT count(*) FROM writes WHERE time < '2026-06-17T17'") == [(0,)]
