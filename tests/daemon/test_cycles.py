"""The controller against the simulator, over real sockets."""

import json
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from adapters.field.modbus.link import Connection
from adapters.field.sunspec.discovery import discover
from adapters.field.sunspec.model import Model
from daemon.planning.solver import SolverError
from tests.sites import Levels, edit, planner, rows


@pytest.mark.parametrize(
    ("hour", "level", "state"),
    # After two steps at 0.6, that state is planned a little nearer to a clear sky. State 3 is the low extreme.
    [(11, 0.25, 0), (13, 0.25, 0), (13, 0.60375, 1), (13, 0.95, 2), (15, 0.95, 2), (13, 0, 3)],
)
@pytest.mark.drill
def test_the_plant_does_what_was_planned_for_the_weather_that_came(start_rig, monkeypatch, hour, level, state):
    """Without corrections, but for the shift that restores an island's frequency."""
    monkeypatch.setattr("daemon.supervision.monitor.evidence_of", lambda *_: None)
    bench = start_rig(hour - 1, 30, sun=Levels(0.6, 0.6, level))
    plan = bench.run(44.9, poll_seconds=30)[-1].plan
    outcome, network = plan.steps[0].outcomes[state], bench.files.network
    measured = {name: reading.values for name, reading in bench.daemon.supervisor.supervise().snapshot.readings.items()}
    assert plan.steps[0].islanded == (hour == 13)
    # The coarsest register is the inverter's limit, in steps of 0.01% of 1800 kW.
    for name in outcome.figures("kvar"):
        planned = outcome.devices[name]
        assert (measured[name]["kw"], measured[name]["kvar"]) == pytest.approx(
            (planned["kw"], planned["kvar"]), abs=0.18
        )
    for bus in (5, 7, 9):
        assert measured[f"meter-{bus}"]["vm_pu"] == pytest.approx(outcome.vm_pu[network.bus_index[bus]], abs=2e-5)
    shift_hz = bench.plant.read("gas")["ref_hz"] - outcome.devices["gas"]["ref_hz"]
    assert measured["grid"]["hz"] == pytest.approx(outcome.frequency_hz + shift_hz, abs=2e-4)
    assert measured["oltc"]["position"] == outcome.devices["oltc"]["position"]


@pytest.mark.drill
def test_a_planned_island_is_entered_and_left_inside_the_frequency_band(start_rig):
    bench = start_rig(12, 15)
    cycles = bench.run(135, poll_seconds=30)
    assert [cycle.trigger for cycle in cycles] == [
        "start",
        "schedule",
        "schedule",
        "islanding",
        *["schedule"] * 3,
        "reconnection",
        "schedule",
    ]
    assert all(cycle.plan for cycle in cycles)
    assert "blackout" not in bench.tally.excursions
    assert 59 <= bench.tally.hz.low < bench.tally.hz.high <= 61


def test_an_unannounced_outage_is_planned_for_at_once_and_for_the_whole_horizon(example, start_rig):
    edit(example, "13:00:00", "10:07:00")
    bench = start_rig(10)
    cycle = bench.run(14, poll_seconds=10)[-1]
    assert cycle.trigger == "islanding"
    assert all(step.islanded for step in cycle.plan.steps)
    assert bench.plant.read("meter-5")["hz"] == pytest.approx(60, abs=1)


def test_an_advisory_site_is_never_written_to(example, start_rig):
    edit(example, 'mode = "control"\n', "")
    bench = start_rig(18)
    before = bench.plant.read("gas")
    (cycle,) = bench.run(10, poll_seconds=30)
    assert cycle.plan.steps[0].outcomes[0].devices["gas"]["on"]
    assert bench.plant.read("gas") == before
    assert rows(example, "SELECT * FROM writes") == []


def test_planning_starts_from_the_measured_state(example, start_rig):
    edit(example, 'mode = "control"\n', "")
    bench = start_rig(2)
    bench.plant.write("oltc", {"target_position": -4})
    bench.plant.write("diesel", {"ref_kw": 2000, "run": 1})
    bench.wait(1800)
    outcome = bench.run(1, poll_seconds=30)[0].plan.steps[0].outcomes[0]
    assert outcome.devices["diesel"]["kw"] == pytest.approx(2000 - 15 * 100)
    assert outcome.devices["oltc"]["position"] <= -1


def test_a_setpoint_that_something_else_changed_is_put_back(example, start_rig):
    bench = start_rig(18)
    bench.run(3, poll_seconds=30)
    commanded, written = bench.plant.read("gas")["ref_kw"], len(rows(example, "SELECT * FROM writes"))
    bench.plant.write("gas", {"ref_kw": 1})
    bench.run(3, poll_seconds=30)
    assert bench.plant.read("gas")["ref_kw"] == commanded
    assert rows(example, "SELECT device, point, outcome FROM writes")[written:] == [("gas", "ref_kw", "confirmed")]


def counts(bench):
    return [count for row in bench.daemon.supervisor.observer.chain.learned.counts for count in row]


def test_the_chain_counts_transitions_and_keeps_them(example, start_rig):
    bench = start_rig(9, sun=Levels(0.95, 0.9, 0.3, 0.55))
    assert [cycle.pv_state for cycle in bench.run(61, poll_seconds=30)] == [2, 2, 2, 0, 1]
    # Each later step of daylight takes 1 - 0.5 ** (1 / 1000) from the counts before it.
    assert counts(bench) == pytest.approx([0, 1, 0, 0, 0, 0, 0.5**0.001, 0, 0.5**0.002])
    # The site's row counts as 20 observations, and one more went from 0 to 1.
    bench.close()
    again = start_rig(11, sun=Levels(0.25))
    plan = again.run(1, poll_seconds=30)[0].plan
    assert plan.steps[0].outcomes[1].probability == pytest.approx(0.996 * (20 * 0.25 + 1) / 21)


@pytest.mark.parametrize(("hour", "limit_kw"), [(1, 1800), (11, 100)])
def test_night_and_curtailment_teach_the_chain_nothing(example, start_rig, hour, limit_kw):
    edit(example, 'mode = "control"\n', "")
    bench = start_rig(hour, sun=Levels(0.95))
    with closing(Connection(bench.files.site.links[0], Path())) as connection:
        controls = Model(connection, 4, next(found for found in discover(connection, 4) if found.model_id == 704))
        controls.write("WMaxLimPct", limit_kw / 18)
        controls.write("WMaxLimPctEna", 1)
    assert len(bench.run(46, poll_seconds=30)) == 4
    assert not any(counts(bench))


def test_each_cycle_is_stored_with_its_measurements(example, start_rig):
    (cycle,) = start_rig(2).run(1, poll_seconds=30)
    ((time, outcome, plan_json),) = rows(example, "SELECT time, outcome, plan_json FROM cycles")
    assert (time, outcome) == ("2026-06-17T08:00:00.000+00:00", "verified")
    assert json.loads(plan_json)["expected_cost"] == cycle.plan.verdict.expected_cost
    assert rows(example, "SELECT value FROM measurements WHERE device = 'grid' AND point = 'hz'") == [(60,)]


class Liar:
    def solve(self, problem, deadline_seconds):
        plan = planner().solve(problem, deadline_seconds)
        outcomes = tuple(
            replace(outcome, devices=outcome.devices | {"oltc": {"position": -1}}) for outcome in plan.steps[0].outcomes
        )
        return replace(plan, steps=(replace(plan.steps[0], outcomes=outcomes), *plan.steps[1:]))


def test_a_plan_that_fails_verification_is_not_dispatched(example, start_rig):
    bench = start_rig(2, solver=Liar())
    assert bench.run(2, poll_seconds=30)[0].plan is None
    # Regulation may move the tap up, against the night's high voltage. The false plan would move it down.
    assert rows(example, "SELECT value FROM writes WHERE device = 'oltc' AND value < 0") == []
    assert bench.plant.read("oltc")["target_position"] >= 0
    assert bench.daemon.metrics.registry.get_sample_value("microgrid_cycles_total") == 0


class Once:
    solved = False

    def solve(self, problem, deadline_seconds):
        if self.solved:
            raise SolverError("broken")
        self.solved = True
        return planner().solve(problem, deadline_seconds)


def test_without_a_solver_the_last_plans_next_step_serves(start_rig):
    bench = start_rig(17, 30, sun=Levels(0.6), solver=Once())
    (first,) = bench.run(15, poll_seconds=30)
    (second,) = bench.run(0.5, poll_seconds=30)
    assert (second.plan, second.rung) == (None, "last_plan")
    assert bench.plant.read("gas")["ref_kw"] == pytest.approx(
        first.plan.steps[1].outcomes[1].devices["gas"]["ref_kw"], abs=0.01
    )


def test_an_island_on_a_day_duller_than_the_lowest_state_keeps_its_voltage(start_rig):
    bench = start_rig(12, 15, sun=Levels(0.03))
    bench.run(75, poll_seconds=30)
    assert bench.tally.vm_pu.low > 0.94
