"""Leaving the grid and returning to it, judged from the simulated plant over Modbus."""

import pytest

from adapters.files.site_file import read_site
from config.errors import InputError, SettingError
from config.site.overrides import OutOfService, SetMode
from tests.daemon.operated import alarms, example, fault, is_closed, orders, run, run_until, steer, trail
from tests.daemon.polling import override
from tests.daemon.test_safe_dispatch import Broken
from tests.sites import edit, rows, without_transitions

__all__ = ["example"]
pytestmark = pytest.mark.drill
EVENING = 19


def relay(bench):
    return bench.plant.twins["grid"].relay


def test_a_planned_island_opens_on_next_to_no_power_and_ends_by_itself(example, start_rig):
    example.write_text(f"{example.read_text()}\n[[planned_island]]\nstart = 19:01:00\nminutes = 1\n")
    edit(example, "utility_healthy_seconds", "open_within_kw = 1\nutility_healthy_seconds")
    bench = start_rig(EVENING)
    before, seconds = run_until(bench, lambda: not is_closed(bench))
    assert (abs(before["grid"]["kw"]) <= 1, 60 <= seconds <= 75) == (True, True)
    before, seconds = run_until(bench, lambda: is_closed(bench))
    assert seconds >= 45
    assert (before["grid"]["hz"], before["grid"]["vm_pu"]) == pytest.approx((50, 1), abs=0.1)
    assert (bench.tally.unserved_kwh, bench.plant.bad_writes) == (0, [])


def test_an_order_to_disconnect_is_met_in_time_without_a_solver_and_costs_only_lesser_load(start_rig):
    bench = start_rig(10, solver=Broken(), faults=[orders(10, disconnect=True)])
    for source in ("battery", "roof", "carport"):
        override(bench, OutOfService(device=source))
    _, seconds = run_until(bench, lambda: not is_closed(bench))
    run(bench, 20)
    assert seconds <= 10 + 30
    assert bench.plant.read("diesel")["running"]
    assert "blackout" not in bench.tally.excursions
    assert [is_closed(bench, load) for load in ("clinic", "workshop")] == [True, False]


def test_a_site_that_cannot_carry_its_critical_load_stays_on_the_grid_and_sheds_nothing(example, start_rig):
    faults = [fault("trip", "battery"), fault("failed_start", "diesel"), orders(30, disconnect=True)]
    edit(example, "utility_healthy_seconds", "disconnect_seconds = 45\nutility_healthy_seconds")
    bench = start_rig(EVENING + 2, faults=faults)
    run_until(bench, lambda: "failed islanding" in alarms(bench), 240)
    assert "still connected" in alarms(bench)
    assert (is_closed(bench), bench.tally.unserved_kwh) == (True, 0)


def test_the_island_is_brought_to_the_utilitys_voltage_before_it_closes(example, start_rig):
    edit(example, "voltage_pu = 1.0\n", "voltage_pu = 1.04\n")
    edit(example, 'file = "network.toml"', 'file = "network.toml"\nmin_pu = 0.9\nmax_pu = 1.1')
    bench = start_rig(EVENING, faults=[fault("outage", seconds=30)])
    run(bench, 30)
    assert bench.plant.read("grid")["vm_pu"] < 1.005
    before, _ = run_until(bench, lambda: is_closed(bench))
    assert before["grid"]["vm_pu"] == pytest.approx(1.04, abs=0.03)
    assert "reconnection: matching the utility" in trail(bench)


def test_a_breaker_that_somebody_else_has_opened_waits_for_an_operator_through_an_outage_and_a_restart(start_rig):
    bench = start_rig(EVENING, faults=[fault("outage", after_seconds=20, seconds=10)])
    run(bench, 10)
    bench.plant.write("grid", {"open_order": 1})
    run(bench, 30)
    bench.restart()
    run(bench, 60)
    assert (is_closed(bench), "left open grid" in alarms(bench)) == (False, True)
    steer(bench, "start", "reconnection")
    run_until(bench, lambda: is_closed(bench))
    run(bench, 5)
    assert bench.daemon.records.overrides.in_force.overrides == ()


@pytest.mark.parametrize("allowed", [0, 2])
def test_a_lasting_fault_is_reclosed_on_only_as_often_as_allowed_also_across_restarts(example, start_rig, allowed):
    edit(example, "max_recloses = 1", f"max_recloses = {allowed}")
    bench = start_rig(EVENING, faults=[fault("lockout", "grid", after_seconds=5)])
    for _ in range(4):
        run(bench, 60)
        bench.restart()
    run(bench, 5)
    assert rows(example, "SELECT count(*) FROM writes WHERE point = 'reset_order'") == [(allowed,)]
    assert (is_closed(bench), "lockout grid" in alarms(bench), bench.plant.bad_writes) == (False, True, [])


@pytest.mark.parametrize("end", ["hold", "abort", "advisory", "stop", "restart"])
def test_a_closing_that_the_relay_waits_for_is_withdrawn(start_rig, end):
    bench = start_rig(EVENING, faults=[fault("outage", seconds=30)])
    run(bench, 30)
    # Half a turn apart, which takes the slip some polls to make up.
    relay(bench).turn(0.5, 1, 1)
    run_until(bench, lambda: relay(bench).closing)
    if end == "stop":
        bench.daemon.supervisor.give_back(bench.files.points)
    elif end == "restart":
        bench.restart()
    elif end == "advisory":
        override(bench, SetMode(mode="advisory"))
    else:
        steer(bench, end, "reconnection")
    if end != "stop":
        bench.poll()
    assert (relay(bench).closing, is_closed(bench)) == (False, False)


def test_a_black_start_needs_no_solver_and_the_loads_return_one_at_a_time(start_rig):
    bench = start_rig(EVENING + 3, faults=[fault("trip", "battery"), fault("outage", after_seconds=10)])
    run(bench, 10)
    bench.daemon.poll()
    assert [is_closed(bench, load) for load in ("clinic", "offices", "workshop")] == [True, False, False]
    assert bench.plant.read("diesel")["run"]
    returned = {}
    for seconds in range(0, 90, 5):
        returned = {load: seconds for load in ("offices", "workshop") if is_closed(bench, load)} | returned
        run(bench, 5)
    assert 15 < returned["offices"] < returned["workshop"]
    assert "black_start done" in trail(bench)


def test_nothing_is_written_to_a_breaker_that_the_site_file_does_not_give_us(example, start_rig):
    without_transitions(example)
    bench = start_rig(EVENING, faults=[fault("outage", after_seconds=5, seconds=10)])
    run(bench, 30)
    assert rows(example, "SELECT * FROM writes WHERE device = 'grid'") == []
    with pytest.raises(SettingError, match="needs may_operate = true"):
        steer(bench, "start", "islanding")


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("site.toml", "may_operate = true", "", "max_recloses: needs may_operate = true"),
        ("site.toml", 'map = "maps/grid.toml"', "sunspec = true", "SunSpec has no breaker"),
        ("maps/grid.toml", "\nlockout =", "\n# lockout =", "grid also needs lockout"),
        ("maps/grid.toml", "\nutility_hz =", "\n# utility_hz =", "to synchronise, grid also needs utility_hz"),
        ("maps/grid.toml", "\nreset_order =", "\n# reset_order =", "grid also needs reset_order"),
        ("maps/orders.toml", "\nmax_import_kw =", "\n# max_import_kw =", "import_limited: needs max_import_kw too"),
    ],
)
def test_bad_settings(example, file, old, new, message):
    edit(example.parent / file, old, new)
    with pytest.raises(InputError, match=message):
        read_site(example).register_maps()
