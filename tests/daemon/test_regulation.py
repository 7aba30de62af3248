"""Regulation and the guard, judged by the simulated plant's own record. The plan stands still."""

import time
from dataclasses import replace

import numpy as np
import pytest

from config.site.overrides import OutOfService, PinSetpoint, SetMode
from tests.daemon.polling import outage, override, poll, wrong
from tests.sites import Levels, Spy, edit, rows

on_campus = pytest.mark.parametrize("example", ["campus"], indirect=True)


def voltages(bench):
    return np.abs(bench.plant.present(0).state.voltages_pu)


def writes(example):
    return rows(example, "SELECT count(*) FROM writes")[0][0]


@pytest.mark.parametrize("error_pct", [25, -25])
def test_a_command_that_would_break_the_voltage_is_corrected_without_hunting(example, start_rig, error_pct):
    edit(example, "steps = 12", "steps = 2")
    bench = start_rig(18, sun=Levels(0.2), faults=[wrong("wrong_impedances", error_pct)])
    bench.run(3, poll_seconds=30)
    too_high = {"ref_kw": bench.plant.read("gas")["kw"], "ref_pu": 1.05, "ref_kvar": 1440}
    highest = poll(bench, 12, watch=lambda: voltages(bench).max(), gas=too_high)
    assert 1.047 < highest[-1] <= max(highest) <= 1.05
    poll(bench, 5, 20)
    before = writes(example)
    poll(bench, 15)
    assert writes(example) == before


def test_what_the_voltages_show_of_the_impedances_goes_into_the_next_plan(example, start_rig):
    edit(example, "steps = 12", "steps = 2")
    bench = start_rig(18, 11, solver=(spy := Spy()), faults=[wrong("wrong_impedances", 25)])
    bench.run(4.5, poll_seconds=30)
    first, last = (problem.network.branches[0].x_pu for problem in (spy.problems[0], spy.problems[-1]))
    assert (first, last / first) == (bench.files.network.branches[0].x_pu, pytest.approx(1.25, abs=0.06))


@on_campus
def test_an_islands_frequency_comes_back_to_nominal(short_campus, start_rig):
    bench = start_rig(20, faults=[outage()])
    bench.run(1, poll_seconds=20)
    hz = poll(bench, 20, 5, lambda: bench.plant.present(0).state.hz, battery={"ref_kw": -20})
    assert (hz[0] < 49.9, hz[-1]) == (True, pytest.approx(50, abs=0.02))
    assert hz == sorted(hz)


@on_campus
@pytest.mark.parametrize("soc", [0.3, 0.95], ids=["room", "full"])
def test_where_export_is_barred_sun_is_spilt_only_by_a_full_battery(short_campus, start_rig, soc):
    edit(short_campus, "max_export_kw = 150", "max_export_kw = 0")
    bench = start_rig(11, sun=Levels(1.0), faults=[wrong("wrong_load", -30, after_minutes=0.5)])
    bench.plant.twins["battery"].soc = soc
    bench.run(0.4, poll_seconds=6)
    nothing = {"limit_kw": 0}
    poll(bench, 35, battery={"ref_kw": 0}, roof=nothing, carport=nothing)
    exchange_kw = poll(bench, 10, watch=lambda: bench.plant.read("grid")["kw"])
    assert -0.02 < min(exchange_kw) <= max(exchange_kw) < 2
    given_kw = sum(bench.plant.read(name)["kw"] for name in ("roof", "carport"))
    offered_kw = 160 * bench.plant.present(0).conditions.sun_share
    assert (given_kw > offered_kw - 0.5) == (soc < 0.95)


@on_campus
def test_a_battery_that_is_nearly_full_charges_no_faster_than_lasts_the_step(short_campus, start_rig):
    edit(short_campus, "max_export_kw = 150", "max_export_kw = 0")
    edit(short_campus, "min_soc = 0.1", "min_soc = 0.1\nbalancing = true")
    bench = start_rig(11, sun=Levels(1.0))
    bench.plant.twins["battery"].soc = 0.94
    bench.run(2, poll_seconds=6)
    # 2 kWh of room in a quarter of an hour, at an efficiency of 0.95.
    assert bench.plant.read("battery")["kw"] == pytest.approx(-2 * 4 / 0.95, abs=0.5)


@on_campus
def test_the_import_limit_is_held_against_a_battery_that_lags(short_campus, start_rig):
    edit(short_campus, "max_import_kw = 150", "max_import_kw = 90")
    bench = start_rig(20, faults=[wrong("wrong_load", 15, after_minutes=0.5)])
    bench.run(0.4, poll_seconds=6)
    twin, asked = bench.plant.twins["battery"], []
    at_once = twin._former

    def four_polls_late(overload):
        told = twin.setpoints["ref_kw"]
        twin.setpoints["ref_kw"] = asked[-4] if len(asked) >= 4 else told
        former = at_once(overload)
        twin.setpoints["ref_kw"] = told
        return former

    def watch():
        asked.append(twin.setpoints["ref_kw"])
        return bench.plant.read("grid")["kw"]

    twin._former = four_polls_late
    exchange_kw = poll(bench, 40, watch=watch, battery={"ref_kw": -80}, diesel={"run": 0})
    # The lag looks like a plant that moves of itself, and so earns the widest margin: 2.5% of 160 kW.
    assert 85.9 < min(exchange_kw[20:]) <= max(exchange_kw[20:]) < 90.02
    assert np.ptp(exchange_kw[20:]) < 0.5


@on_campus
def test_a_battery_that_gives_less_than_it_is_told_is_told_more(short_campus, start_rig):
    edit(short_campus, "max_import_kw = 150", "max_import_kw = 30")
    bench = start_rig(20)
    bench.run(0.4, poll_seconds=6)
    twin = bench.plant.twins["battery"]
    lines = twin._droop_lines
    twin._droop_lines = lambda unit, ref_kw, *limits: lines(unit, ref_kw - 8, *limits)
    exchange_kw = poll(
        bench, 14, watch=lambda: bench.plant.read("grid")["kw"], battery={"ref_kw": 0}, diesel={"run": 0}
    )
    assert (max(exchange_kw) > 32, 25 < exchange_kw[-1] < 30.02) == (True, True)


@on_campus
def test_a_limit_that_regulation_cannot_hold_asks_for_one_new_plan(short_campus, start_rig):
    edit(short_campus, "max_import_kw = 150", "max_import_kw = 80")
    bench = start_rig(20, faults=[wrong("wrong_load", 300, after_minutes=1)])
    bench.plant.twins["battery"].soc = 0.1
    assert [cycle.trigger for cycle in bench.run(2.5, poll_seconds=10)] == ["start", "limit"]
    assert bench.plant.read("grid")["kw"] < 80.02


@on_campus
@pytest.mark.parametrize("faults", [[], [outage()]], ids=["connected", "island"])
def test_critical_load_is_not_shed_while_it_can_be_served(short_campus, start_rig, faults):
    bench = start_rig(20, faults=faults)
    bench.run(0.4, poll_seconds=6)
    off = {"close": 0}
    poll(bench, 2, clinic=off, offices=off)
    assert [bench.plant.read(name)["closed"] for name in ("clinic", "offices")] == [1, 0]


@on_campus
def test_critical_load_that_cannot_be_served_is_shed_and_comes_back_with_the_grid(short_campus, start_rig):
    bench = start_rig(20, faults=[outage() | {"minutes": 0.6}])
    bench.run(0.2, poll_seconds=6)
    bench.plant.twins["battery"].soc = 0.099
    off = {"close": 0}
    closed = poll(
        bench,
        6,
        6,
        lambda: bench.plant.read("clinic")["closed"],
        clinic=off,
        offices=off,
        workshop=off,
        diesel={"run": 0},
    )
    assert (closed[1], closed[-1]) == (0, 1)


@on_campus
def test_a_pin_that_would_worsen_a_broken_limit_is_not_written(short_campus, start_rig):
    edit(short_campus, "max_import_kw = 150", "max_import_kw = 60")
    bench = start_rig(20, faults=[wrong("wrong_load", 300, after_minutes=0.5)])
    bench.run(0.4, poll_seconds=6)
    override(bench, SetMode(mode="hold"))
    poll(bench, 3, 6)
    before = bench.plant.read("battery")["ref_kw"]
    assert bench.plant.read("grid")["kw"] > 62
    override(bench, PinSetpoint(device="battery", point="ref_kw", value=-100))
    poll(bench, 2)
    assert bench.plant.read("battery")["ref_kw"] == before
    override(bench, PinSetpoint(device="battery", point="ref_kw", value=90))
    poll(bench, 1)
    assert bench.plant.read("battery")["ref_kw"] == 90


@pytest.mark.parametrize(("pinned", "least_pu"), [(False, 0.95), (True, 0.935)], ids=["free", "pinned"])
def test_a_tap_does_not_move_to_break_a_voltage_or_if_pinned_to_worsen_it(example, start_rig, pinned, least_pu):
    edit(example, "steps = 12", "steps = 2")
    bench = start_rig(3, sun=Levels(0.2))
    bench.run(0.2, poll_seconds=6)
    supervisor, stop = bench.daemon.supervisor, {"run": 0}
    supervisor.follow(replace(supervisor.command, starting_early=frozenset()))
    if pinned:
        override(bench, PinSetpoint(device="oltc", point="target_position", value=8))
    positions = poll(
        bench, 12, 6, lambda: bench.plant.read("oltc")["position"], gas=stop, diesel=stop, oltc={"target_position": 8}
    )
    assert 0 < positions[-1] < 8
    assert least_pu < voltages(bench).min() < least_pu + 0.015


def test_an_islands_last_unit_stops_only_for_an_operator_who_confirms(example, start_rig):
    edit(example, "steps = 12", "steps = 2")
    bench = start_rig(3, faults=[outage(2)])
    bench.run(0.2, poll_seconds=6)
    override(bench, OutOfService(device="diesel"))
    poll(bench, 5, 20, gas={"run": 1, "ref_kw": 1000})
    bench.run(1, poll_seconds=20)
    override(bench, OutOfService(device="gas"))
    bench.run(1, poll_seconds=20)
    assert bench.plant.read("gas")["run"] == 1
    override(bench, OutOfService(device="gas", confirm=True))
    poll(bench, 1)
    assert bench.plant.read("gas")["run"] == 0


@on_campus
def test_loads_are_shed_on_every_link_before_anything_else_is_written(short_campus, start_rig):
    with short_campus.open("a") as file:
        file.write('\n[[link]]\nname = "slow"\nhost = "127.0.0.1"\nport = 5021\n')
    edit(short_campus, 'link = "plant", unit = 8', 'link = "slow", unit = 8')
    bench = start_rig(20)
    bench.run(0.2, poll_seconds=6)
    order, write = [], bench.plant.write

    def slowly(device, *arguments):
        if device == "workshop":
            time.sleep(0.2)
        write(device, *arguments)
        order.append(device)

    bench.plant.write = slowly
    poll(bench, 1, workshop={"close": 0}, battery={"ref_kw": 7})
    assert "battery" not in order[: order.index("workshop")]
    assert "battery" in order


def test_the_loads_error_is_carried_into_an_island_that_is_due(example, start_rig):
    edit(example, "steps = 12", "steps = 3")
    bench = start_rig(12, 50, solver=(spy := Spy()), faults=[wrong("wrong_load", 15)])
    bench.run(0.1, poll_seconds=6)
    pairs = zip(spy.problems[0].steps, bench.daemon.controller.expected, strict=True)
    assert [step.load_kw / forecast.load_kw for step, forecast in pairs] == pytest.approx([1.15, 1.15, 1], abs=0.005)


@pytest.mark.parametrize(("pinned", "moves"), [(False, 1), (True, 0)], ids=["free", "pinned"])
def test_a_tap_makes_one_move_of_its_own_when_nothing_else_holds_the_voltage(example, start_rig, pinned, moves):
    edit(example, "steps = 12", "steps = 2")
    bench = start_rig(3, faults=[wrong("wrong_load", -60, after_minutes=1)])
    bench.run(0.9, poll_seconds=9)
    position = bench.plant.read("oltc")["position"]
    if pinned:
        override(bench, PinSetpoint(device="oltc", point="target_position", value=position))
    positions = poll(bench, 10, 6, lambda: bench.plant.read("oltc")["position"])
    assert voltages(bench).max() > 1.05
    assert positions == sorted(positions)
    assert positions[-1] == position + moves


def test_a_unit_that_joins_an_island_comes_on_line_above_its_minimum(example, start_rig):
    edit(example, "steps = 12", "steps = 2")
    bench = start_rig(18, faults=[outage(1)])
    bench.run(0.3, poll_seconds=6)
    poll(bench, 1, diesel={"run": 0})
    bench.run(0.9, poll_seconds=10)
    poll(bench, 8, 10, gas={"run": 1, "ref_kw": 800}, diesel={"run": 1})
    assert bench.plant.read("diesel")["running"]
    assert "diesel below its minimum" not in bench.tally.excursions


@on_campus
def test_a_connected_battery_that_gives_nothing_is_not_counted_on(short_campus, start_rig):
    edit(short_campus, "max_export_kw = 150", "max_export_kw = 10")
    trip = {"kind": "trip", "device": "battery", "after_minutes": 0, "minutes": 2.5}
    bench = start_rig(11, sun=Levels(1.0), faults=[trip])
    bench.run(0.2, poll_seconds=6)
    free = {"roof": {"limit_kw": 110}, "carport": {"limit_kw": 50}}
    exchange_kw = poll(bench, 20, 5, lambda: bench.plant.read("grid")["kw"], battery={"ref_kw": -20}, **free)
    assert min(exchange_kw[5:]) > -10.2
    assert bench.daemon.supervisor.refusals == {("battery", -1)}
    poll(bench, 10, 5)
    assert not bench.daemon.supervisor.refusals


def test_a_voltage_is_not_raised_on_the_strength_of_a_cut_that_has_yet_to_act(example, start_rig):
    edit(example, "steps = 12", "steps = 2")
    bench = start_rig(11, sun=Levels(1.0), faults=[outage(2)])
    bench.run(0.3, poll_seconds=6)
    carrying = {"gas": {"run": 1, "ref_kw": 1400, "ref_pu": 0.97}, "diesel": {"run": 0}, "solar-4": {"limit_kw": 1000}}
    poll(bench, 10, 10, **carrying)
    bench.plant.restore({"gas": bench.plant.twins["gas"].state_at(1400)})
    bench.run(0.3, poll_seconds=6)
    poll(bench, 3, 10, **carrying)
    settle, highest = bench.plant._settle, []
    bench.plant._settle = lambda: (settle(), highest.append(voltages(bench).max()))
    poll(bench, 3, gas={"ref_kw": 1900, "ref_pu": 1.01}, **{"solar-4": {"limit_kw": 400}})
    assert bench.daemon.supervisor.view.islanded
    assert bench.plant.read("solar-4")["kw"] == pytest.approx(400, abs=20)
    # Written as commanded it would reach 1.085. The lowest voltage after the cut leaves no room to hold it exactly.
    assert max(highest) < 1.052
