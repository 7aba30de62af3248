from dataclasses import replace

import pytest

from daemon.planning.solver import SolverError
from tests.sites import Levels, edit, rows

PULSED = """
[points]
position = { table = "input", address = 0, type = "int16" }
raise = { reference = "00001" }
lower = { reference = "00002" }
"""
STOP, RUN = {"run": 0}, {"ref_kw": 1500, "ref_kvar": 0, "ref_hz": 60, "ref_pu": 1, "run": 1}


def fault(kind, device, after_minutes, minutes):
    return {"kind": kind, "device": device, "after_minutes": after_minutes, "minutes": minutes}


def supervise(bench, polls, seconds=5, islanded=None, **setpoints):
    """With the current command changed, and no new plan."""
    supervisor = bench.daemon.supervisor
    command = supervisor.command.changed(setpoints)
    supervisor.follow(command if islanded is None else replace(command, islanded=islanded))
    for _ in range(polls):
        supervisor.supervise()
        bench.daemon.devices.wait_until_idle()
        bench.wait(seconds)


@pytest.fixture
def blind(monkeypatch):
    """With no estimate of the network, regulation holds back no command for the harm that it would do."""
    monkeypatch.setattr("daemon.supervision.monitor.evidence_of", lambda *_: None)


def test_setpoints_are_clamped_to_the_devices_limits_even_where_regulation_is_blind(start_rig, blind):
    bench = start_rig(10)
    bench.run(0.5, poll_seconds=30)
    wild = {"ref_kw": 1e6, "ref_kvar": -1e6, "ref_hz": 70, "ref_pu": 2, "run": 1}
    supervise(
        bench, 14, gas=wild, diesel=STOP, oltc={"target_position": 40}, **{"solar-4": {"limit_kw": -5, "ref_kvar": 9}}
    )
    held = bench.plant.read("gas")
    assert [held[point] for point in ("ref_kw", "ref_kvar", "ref_hz", "ref_pu")] == pytest.approx(
        [2400, -960, 61, 1.05]
    )
    assert (bench.plant.read("solar-4")["limit_kw"], bench.plant.read("oltc")["position"]) == (0, 8)
    assert bench.plant.bad_writes == []


def test_a_unit_is_stopped_only_after_its_successor_is_on_line(start_rig):
    bench = start_rig(18)
    bench.run(3, poll_seconds=30)
    supervise(bench, 3, gas=STOP, diesel=RUN)
    assert (bench.plant.read("diesel")["run"], bench.plant.read("gas")["run"]) == (1, 1)
    supervise(bench, 1)
    assert (bench.plant.read("diesel")["running"], bench.plant.read("gas")["run"]) == (1, 0)


@pytest.mark.parametrize("made_for_an_island", [True, False])
def test_an_islands_last_unit_is_never_stopped(start_rig, made_for_an_island):
    bench = start_rig(12, 45, sun=Levels(0.6))
    bench.run(17, poll_seconds=30)
    supervise(bench, 5, islanded=made_for_an_island, gas=STOP, diesel=STOP)
    assert bench.plant.read("gas")["run"] == 1


def test_the_daily_tap_budget_holds_across_a_restart(example, start_rig, blind):
    edit(example, "seconds_per_change = 5", "max_changes_per_day = 2")
    bench = start_rig(10)
    bench.run(0.5, poll_seconds=30)
    supervise(bench, 6, oltc={"target_position": 5})
    bench.restart()
    (cycle,) = bench.run(0.5, poll_seconds=30)
    supervise(bench, 6, oltc={"target_position": 5})
    assert bench.plant.read("oltc")["position"] == 2
    assert cycle.plan.verdict.expected_tap_changes == 0


def test_a_pulse_whose_reply_is_lost_is_not_repeated(example, start_rig, monkeypatch, blind):
    (example.parent / "maps" / "tap_changer.toml").write_text(PULSED)
    edit(example, "seconds_per_change = 5", "seconds_per_change = 20")
    bench = start_rig(10, faults=[fault("garbled_replies", "oltc", 2, 0.05)])
    bench.run(119 / 60, poll_seconds=30)
    devices, write = bench.daemon.devices, bench.daemon.devices.write

    def as_the_fault_begins(*arguments):
        bench.wait(1)
        return write(*arguments)

    monkeypatch.setattr(devices, "write", as_the_fault_begins)
    supervise(bench, 14, seconds=3, oltc={"target_position": -2})
    assert rows(example, "SELECT point, outcome FROM writes WHERE device = 'oltc'") == [
        ("lower", "no_answer"),
        ("lower", "sent"),
    ]
    assert bench.plant.read("oltc")["target_position"] == -2


def test_volatile_setpoints_are_refreshed_and_stored_ones_are_not(example, start_rig):
    edit(
        example.parent / "maps" / "generator.toml",
        'ref_kw = { table = "holding",',
        'ref_kw = { volatile = true, table = "holding",',
    )
    start_rig(18).run(5, poll_seconds=5)
    refreshed = dict(rows(example, "SELECT device || ' ' || point, count FROM refreshes"))
    assert refreshed["gas ref_kw"] == refreshed["solar-4 limit_kw"] == 19  # every 15 s
    assert "gas ref_kvar" not in refreshed
    assert rows(example, "SELECT count(*) FROM writes WHERE point IN ('ref_kvar', 'frequency_droop_pct')") == [(2,)]


def test_an_islanding_is_seen_at_the_next_poll_and_answered_after_one_solve(example, start_rig):
    bench = start_rig(18, faults=[fault("outage", None, 20.05, 10)])
    bench.run(20 + 4 / 60, poll_seconds=20)
    before = bench.plant.read("gas")["ref_pu"]
    (cycle,) = bench.run(2 / 60, poll_seconds=2)
    assert (cycle.trigger, cycle.rung, cycle.command.islanded) == ("islanding", "fresh_plan", True)
    assert bench.plant.read("gas")["ref_pu"] == pytest.approx(cycle.command.setpoints["gas"]["ref_pu"], abs=1e-6)
    assert bench.plant.read("gas")["ref_pu"] != before


def test_a_unit_in_local_mode_is_planned_as_it_is_and_not_written_to(example, start_rig):
    bench = start_rig(18, faults=[fault("local_mode", "gas", 10, 60)])
    cycles = bench.run(16, poll_seconds=30)
    assert [cycle.trigger for cycle in cycles] == ["start", "local", "schedule"]
    planned_kw = [step.outcomes[0].devices["gas"]["kw"] for step in cycles[-1].plan.steps]
    assert planned_kw == pytest.approx([bench.plant.read("gas")["kw"]] * 12, abs=0.1)
    assert rows(example, "SELECT * FROM writes WHERE device = 'gas' AND time >= '2026-06-18T00:10'") == []


def test_it_starts_degraded_when_devices_are_dead(start_rig):
    bench = start_rig(18, faults=[fault("silence", name, 0, 60) for name in ("gas", "meter-5", "oltc")])
    cycle = bench.run(1, poll_seconds=10)[-1]
    assert cycle.rung == "fresh_plan"
    assert not cycle.command.setpoints["gas"]["run"]
    assert bench.plant.read("diesel")["run"] == 1


class Broken:
    def solve(self, problem, deadline_seconds):
        raise SolverError("broken")


def test_without_any_plan_the_local_rule_carries_the_site_through_an_island(start_rig):
    bench = start_rig(12, 30, solver=Broken())
    assert {cycle.rung for cycle in bench.run(45, poll_seconds=30)} == {"local_rule"}
    assert "blackout" not in bench.tally.excursions
    assert 59 <= bench.tally.hz.low < bench.tally.hz.high <= 61
    labels = {"rung": "local_rule", "cause": "solver"}
    assert bench.daemon.metrics.registry.get_sample_value("microgrid_fallback_rung", labels) == 3


def test_with_no_plan_and_no_sight_of_the_breaker_the_devices_are_released(start_rig):
    bench = start_rig(10, solver=Broken(), faults=[fault("exceptions", "grid", 1, 3)])
    assert bench.run(3.5, poll_seconds=10)[-1].rung == "released"
    assert bench.plant.twins["gas"].abandoned
    assert bench.run(1, poll_seconds=10)[-1].rung == "local_rule"
    assert not bench.plant.twins["gas"].abandoned
