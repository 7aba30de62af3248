"""A late or abandoned solve changes nothing, and what can wait does not delay the command."""

import json
import math

import pytest

from config.site.overrides import OutOfService
from daemon.planning.solver import SolverAbandonedError
from daemon.runtime.loops import worth_abandoning
from optimizer.plan import Plan, Verdict
from optimizer.planner import Planner
from tests.daemon.test_overrides import ask, pin, short_horizon  # noqa: F401
from tests.daemon.test_safe_dispatch import fault
from tests.sites import Levels, Spy, rows

pytestmark = pytest.mark.parametrize("example", ["campus"], indirect=True)


class Unreliable(Spy):
    ending = None

    def __init__(self):
        super().__init__()
        self._planner = Planner(lambda: 0.0, prices_readiness=False)

    def solve(self, problem, deadline_seconds):
        if self.ending == "abandoned":
            raise SolverAbandonedError
        if self.ending == "deadline":
            return Plan("deadline", True, (), Verdict(math.inf, (), 0.0, 0.0), 0)
        return super().solve(problem, deadline_seconds)


@pytest.mark.parametrize("ending", ["abandoned", "deadline"])
def test_the_command_holds_and_no_unverified_pin_is_written(start_rig, ending):
    bench = start_rig(10, sun=Levels(0.6), solver=(solver := Unreliable()))
    (first,) = bench.run(1, poll_seconds=30)
    solver.ending = ending
    ask(bench, pin("battery", "ref_kw", -100), pin("workshop", "close", 0))
    (second,) = bench.run(0.5, poll_seconds=30)
    assert (second.rung, second.cause, second.command) == ("last_plan", ending, first.command)
    assert bench.plant.read("battery")["ref_kw"] > -99
    assert bench.plant.read("workshop")["closed"] == 1


def test_out_of_service_does_not_wait_for_a_plan_and_the_rest_holds(start_rig):
    bench = start_rig(10, sun=Levels(0.6), solver=(solver := Unreliable()))
    (first,) = bench.run(1, poll_seconds=30)
    solver.ending = "abandoned"
    ask(bench, OutOfService(device="roof"))
    assert bench.run(1, poll_seconds=30)[0].command == first.command
    assert bench.plant.read("roof")["kw"] == 0


def test_when_the_breaker_moves_the_local_rule_takes_only_the_verified_pins(start_rig):
    bench = start_rig(10, sun=Levels(0.6), solver=(solver := Unreliable()), faults=[fault("outage", None, 1, 30)])
    ask(bench, pin("workshop", "close", 0))
    bench.run(0.5, poll_seconds=30)
    solver.ending = "abandoned"
    ask(bench, pin("roof", "limit_kw", 1.25))
    cycle = bench.run(1.5, poll_seconds=30)[-1]
    assert (cycle.rung, cycle.command.setpoints["workshop"]["close"]) == ("local_rule", 0)
    assert cycle.command.setpoints["roof"]["limit_kw"] != 1.25


def test_a_burst_of_overrides_lets_every_other_solve_end(start_rig):
    bench = start_rig(10, solver=(solver := Unreliable()))
    (verified,) = bench.run(0.5, poll_seconds=30)
    solver.ending = "abandoned"
    abandoned = bench.daemon.controller.cycle("override")
    triggers = "override", "out_of_service", "islanding", "schedule"
    assert [worth_abandoning(trigger, verified) for trigger in triggers] == [True, True, True, False]
    assert [worth_abandoning(trigger, abandoned) for trigger in triggers] == [False, False, True, False]


def test_readiness_is_priced_after_the_command_has_gone_out(example, start_rig):
    bench = start_rig(18, solver=(solver := Unreliable()))
    bench.run(0.5, poll_seconds=30)
    (problem,) = solver.problems
    assert rows(example, "SELECT * FROM writes")
    bench.daemon.controller.price_readiness()
    cost = pytest.approx(Planner(lambda: 0.0).solve(problem, 60).readiness_cost)
    assert bench.daemon.metrics.registry.get_sample_value("microgrid_plan_readiness_cost") == cost
    ((stored,),) = rows(example, "SELECT plan_json FROM cycles")
    assert json.loads(stored)["readiness_cost"] == cost
