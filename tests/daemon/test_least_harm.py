"""What is dispatched when no plan holds every limit."""

from dataclasses import replace

import pytest

from config.devices.generator import GeneratorState
from config.network import Branch
from config.site.overrides import OutOfService
from daemon.planning.least_harm import best_plan
from daemon.runtime.status import status_of
from optimizer.verify.plan import verify
from tests.daemon.test_overrides import ask
from tests.optimizer.test_pins import pinned
from tests.sites import edit, lossless, planner, rows, unit


def least_harm(problem):
    asked, plan = best_plan(planner(), problem)
    assert verify(plan.eased(asked), plan.steps).holds
    return plan


def strains(plan):
    return [(strain.limit, strain.step, pytest.approx(strain.amount, rel=2e-3)) for strain in plan.verdict.strains]


def with_load(problem, t, kw):
    return replace(problem, steps=tuple(replace(s, load_kw=kw) if i == t else s for i, s in enumerate(problem.steps)))


def with_line(problem, r_pu=0.0, rating_kva=None):
    return replace(problem, network=replace(problem.network, branches=(Branch(1, 2, r_pu, 0.01, 0, rating_kva),)))


def test_the_import_limit_gives_and_the_ramp_does_not():
    slow = unit(ramp_kw_per_minute=0.5)
    problem = lossless([0.1] * 3, generator=[slow], grid={"max_import_kw": 20}, measured=GeneratorState(True, 0))
    plan = least_harm(problem)
    assert plan.given_up == ("limits",)
    assert strains(plan) == [("maximum import", 0, 100 - 30 - 20), ("maximum import", 1, 100 - 60 - 20)]


def test_an_overload_is_as_small_as_the_units_can_make_it():
    plan = least_harm(with_line(lossless([0.1], generator=[unit(max_kw=30)]), rating_kva=50))
    assert strains(plan) == [("rating", 0, 100 - 30 - 50)]


def test_a_low_voltage_is_as_high_as_the_units_can_make_it():
    weak = unit(max_kw=20, min_kvar=-0.01, max_kvar=0.01)
    plan = least_harm(with_line(lossless([0.1], generator=[weak]), r_pu=2.0))
    # V (1 - V) = r p = 2 * 0.08, so V = 0.8.
    assert strains(plan) == [("minimum voltage", 0, 0.9 - 0.8)]


def test_a_pin_that_adds_to_the_harm_is_set_aside_and_another_is_kept():
    units = [unit(name="a", max_kw=20), unit(name="b", max_kw=20)]
    problem = lossless([0.1], generator=units, grid={"max_import_kw": 20})
    plan = least_harm(pinned(problem, ("a", "run", 0), ("b", "run", 1)))
    assert (plan.set_aside, strains(plan)) == ((("a", "run"),), [("maximum import", 0, 40)])


def test_the_present_holds_its_limits_and_prepares_for_a_later_step_that_cannot():
    slow = unit(ramp_kw_per_minute=0.5)
    problem = lossless([0.1] * 2, generator=[slow], grid={"max_import_kw": 100}, measured=GeneratorState(True, 0))
    plan = least_harm(with_load(problem, 1, 200))
    assert (plan.given_up, strains(plan)) == (("later_limits",), [("maximum import", 1, 200 - 60 - 100)])


@pytest.mark.parametrize("wild_kw", [9000, 1e12])
def test_a_wild_row_ends_the_horizon_and_costs_the_present_nothing(wild_kw):
    problem = with_line(lossless([0.3] * 24, generator=[unit()], margins={"reserve_pct": 10}), r_pu=0.1)
    plan = least_harm(with_load(problem, 20, wild_kw))
    assert (plan.given_up, len(plan.steps), strains(plan)) == (("later_limits",), 20, [])
    assert plan.verdict.expected_cost == pytest.approx(20 * 100 * 0.2, rel=1e-3)


def test_a_wild_row_is_not_taken_for_an_island_that_runs_out_of_energy():
    battery = {"name": "battery", "bus": 2, "capacity_kwh": 10, "max_kw": 10, "max_kvar": 0, "cost_per_kwh": 0}
    battery |= {"charge_efficiency": 1, "discharge_efficiency": 1, "min_soc": 0, "max_soc": 1}
    problem = with_line(lossless([0.3] * 24, islanded=[2], generator=[unit()], battery=[battery]), r_pu=0.1)
    plan = least_harm(with_load(problem, 20, 9000))  # the line can carry 1 / (4 r), which is 2500 kW
    assert (plan.given_up, len(plan.steps)) == (("later_limits",), 20)


def test_an_island_that_cannot_balance_has_no_plan():
    _, plan = best_plan(planner(), lossless([0.1], islanded=[0], generator=[unit(max_kw=50)]))
    assert (plan.status, plan.given_up) == ("infeasible", ())


def test_the_daemon_dispatches_it_and_says_so(example, start_rig, caplog):
    edit(example, "steps = 12", "steps = 2")
    bench = start_rig(18)
    ask(bench, OutOfService(device="gas"), OutOfService(device="diesel"))
    cycle = bench.run(3, poll_seconds=30)[-1]
    assert (cycle.rung, cycle.cause, status_of(bench.daemon, True).rung) == ("least_harm", "infeasible", "least_harm")
    assert rows(example, "SELECT DISTINCT outcome, rung FROM cycles") == [("infeasible", "least_harm")]
    alarm = next(alarm for alarm in bench.daemon.records.alarms.standing if alarm.key == "limits")
    assert alarm.severity == "critical"
    assert "rating at branch 1-4" in alarm.text
    assert "rating at branch 1-4" in caplog.text
    assert bench.plant.read("oltc")["target_position"] == cycle.plan.steps[0].outcomes[0].devices["oltc"]["position"]
