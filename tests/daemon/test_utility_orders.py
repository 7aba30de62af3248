"""The utility's orders, judged from the simulated plant over Modbus."""

import math

import pytest

from config.site.overrides import LimitExchange, OutOfService, PinSetpoint, UtilityOrder
from tests.daemon.operated import alarms, example, fault, is_closed, orders, run, run_until, trail
from tests.daemon.polling import override
from tests.sites import Levels, edit, rows

__all__ = ["example"]
pytestmark = pytest.mark.drill
NOON, NIGHT = 11, 22
# So that the sun is exported.
IDLE_BATTERY = PinSetpoint(device="battery", point="ref_kw", value=0)


def test_a_limit_is_followed_before_any_new_plan_and_then_planned_and_the_stricter_counts(start_rig):
    bench = start_rig(NOON, sun=Levels(1.0), faults=[orders(20, 40, max_export_kw=5)])
    override(bench, IDLE_BATTERY)
    override(bench, LimitExchange(point="max_export_kw", value=100))
    run(bench, 20)
    assert bench.plant.read("grid")["kw"] < -10
    for _ in range(2):
        bench.daemon.poll()
        bench.wait(2)
    assert bench.plant.read("grid")["kw"] >= -5
    (cycle,) = run(bench, 10)
    assert all(o.devices["grid"]["kw"] >= -5.001 for step in cycle.plan.steps for o in step.outcomes)
    run(bench, 45)
    assert bench.plant.read("grid")["kw"] < -10
    assert trail(bench, "orders") == ["max_export_kw = 5", "none"]


def test_a_power_factor_is_followed(start_rig):
    def power_factor():
        measured = bench.plant.read("grid")
        return abs(measured["kw"]) / math.hypot(measured["kw"], measured["kvar"])

    bench = start_rig(NIGHT)
    run(bench, 20)
    assert power_factor() < 0.99
    override(bench, UtilityOrder(order="min_power_factor", value=0.995))
    run(bench, 15)
    assert power_factor() >= 0.995
    planned = max(bench.daemon.controller.last_cycle.plan.steps[0].outcomes, key=lambda o: o.probability).devices[
        "grid"
    ]
    assert abs(planned["kvar"]) <= 0.1004 * abs(planned["kw"]) + 1e-3  # tan(acos(0.995))


@pytest.mark.parametrize("why", [orders(seconds=30, may_act=False), fault("exceptions", "utility", seconds=30)])
def test_nothing_is_written_before_the_utility_is_seen_to_give_leave(example, start_rig, why):
    bench = start_rig(NIGHT, faults=[why])
    run(bench, 25)
    assert rows(example, "SELECT * FROM writes") == rows(example, "SELECT * FROM refreshes") == []
    assert "no leave to act" in alarms(bench)
    run_until(bench, lambda: rows(example, "SELECT * FROM writes"))


def test_lost_orders_stand_for_a_while_also_after_a_restart_but_silence_is_no_leave_to_reconnect(example, start_rig):
    edit(example, "[utility_orders]", "[utility_orders]\nkeep_minutes = 1")
    lost, outage = fault("exceptions", "utility", after_seconds=10), fault("outage", after_seconds=100, seconds=10)
    bench = start_rig(NOON, sun=Levels(1.0), faults=[orders(max_export_kw=5), lost, outage])
    override(bench, IDLE_BATTERY)
    run(bench, 20)
    bench.restart()
    run(bench, 50)
    assert bench.plant.read("grid")["kw"] >= -5
    run(bench, 25)
    assert bench.plant.read("grid")["kw"] < -10
    run(bench, 75)
    assert (is_closed(bench), trail(bench)[-1]) == (False, "reconnection: waiting for the utility's leave")
    override(bench, OutOfService(device="utility"))
    run_until(bench, lambda: is_closed(bench))


def test_when_the_leave_ends_not_even_a_release_is_written(example, start_rig):
    bench = start_rig(NOON, faults=[orders(after_seconds=20, may_act=False)])
    run(bench, 25)
    written = rows(example, "SELECT * FROM writes")
    bench.restart()
    run(bench, 25)
    assert rows(example, "SELECT * FROM writes") == written
    assert "not given back roof" in alarms(bench)


def test_a_stored_leave_does_not_count_until_the_orders_have_had_time_to_answer(example, start_rig):
    bench = start_rig(NOON, faults=[fault("exceptions", "utility", after_seconds=10)])
    run(bench, 20)
    bench.restart()
    run(bench, 10)
    assert "no leave to act" in alarms(bench)
    run(bench, 15)
    assert "no leave to act" not in alarms(bench)
