"""Followers, isochronous units, permits of batteries and capacitor banks on the campus, over Modbus."""

import pytest

from config.site.overrides import PinSetpoint
from tests.daemon.polling import outage, override, poll, wrong
from tests.sites import Levels, edit

pytestmark = [pytest.mark.parametrize("example", ["campus"], indirect=True), pytest.mark.usefixtures("short_campus")]

DIESELS_DROOPS = "frequency_droop_pct = 4\nvoltage_droop_pct = 5\n"
BANK = """
[[capacitor]]
name = "bank"
bus = 4
kvar_per_stage = 10
stages = 3
cost_per_switching = 0.001
modbus = { link = "plant", unit = 10, map = "maps/bank.toml" }

[simulation]"""
BANKS_MAP = """format = 1
[points]
stages_on = { table = "input", address = 0, type = "uint16" }
target_stages = { table = "holding", address = 0, type = "uint16" }
"""


def test_a_follower_is_not_kept_in_place_of_the_islands_former(example, start_rig):
    text = example.read_text()
    diesel = text[text.index("[[generator]]") : text.index("[[battery]]")]
    chp = diesel.replace('"diesel"', '"chp"').replace("unit = 2", "unit = 10").replace(DIESELS_DROOPS, "")
    edit(example, "[[battery]]", chp + "[[battery]]")
    edit(example, "frequency_droop_pct = 1\nvoltage_droop_pct = 4\n", "")
    bench = start_rig(20, sun=Levels(0.0), faults=[outage(1.5)])
    bench.run(0.2, poll_seconds=6)
    running, idle = {"run": 1, "ref_kw": 15}, {"battery": {"ref_kw": 0}, "charger": {"limit_kw": 0}}
    poll(bench, 8, 10, diesel=running, chp=running, **idle)
    bench.run(0.3, poll_seconds=6)
    poll(bench, 6, 10, diesel={"run": 0}, chp=running)
    assert bench.daemon.supervisor.view.islanded
    assert [bench.plant.read(name)["running"] for name in ("diesel", "chp")] == [1, 1]
    assert "blackout" not in bench.tally.excursions


def test_an_isochronous_unit_follows_the_grid_and_then_holds_the_islands_frequency(example, start_rig):
    edit(example, DIESELS_DROOPS, "frequency_droop_pct = 0\nvoltage_droop_pct = 0\n")
    bench = start_rig(20, faults=[outage(2), wrong("wrong_load", 10, after_minutes=3.5)])
    bench.run(0.2, poll_seconds=6)
    override(bench, PinSetpoint(device="diesel", point="ref_kw", value=30))
    bench.run(1.7, poll_seconds=10)
    assert bench.plant.read("diesel")["kw"] == pytest.approx(30, abs=0.1)
    bench.run(1.5, poll_seconds=10)
    before = {name: bench.plant.read(name)["kw"] for name in ("diesel", "battery")}
    poll(bench, 4, 5)
    assert bench.plant.present(0).state.hz == pytest.approx(50, abs=0.001)
    assert bench.plant.read("battery")["kw"] == pytest.approx(before["battery"], abs=0.1)
    assert bench.plant.read("diesel")["kw"] > before["diesel"] + 2
    assert not bench.tally.notable_violation_seconds


def test_a_battery_that_may_not_export_follows_the_load_down(example, start_rig):
    edit(example, "max_kva = 110", "max_kva = 110\nmay_export = false")
    bench = start_rig(22, sun=Levels(0.0))
    bench.run(0.2, poll_seconds=6)
    exchange_kw = poll(bench, 6, watch=lambda: bench.plant.read("grid")["kw"], battery={"ref_kw": 100})
    assert exchange_kw[-1] == pytest.approx(0, abs=0.1)


def test_a_battery_that_may_not_charge_from_the_grid_takes_only_the_sun(example, start_rig):
    edit(example, "max_kva = 110", "max_kva = 110\nmay_charge_from_grid = false")
    bench = start_rig(11, sun=Levels(0.2))
    bench.run(0.2, poll_seconds=6)
    poll(bench, 3, battery={"ref_kw": -100})
    sun_kw = sum(bench.plant.read(name)["kw"] for name in ("roof", "carport"))
    assert 10 < sun_kw == pytest.approx(-bench.plant.read("battery")["kw"], abs=0.2)


def test_a_capacitor_bank_is_switched_as_planned_and_given_time_to_discharge(example, start_rig):
    edit(example, "\n[simulation]", BANK)
    (example.parent / "maps" / "bank.toml").write_text(BANKS_MAP)
    bench = start_rig(10)
    (cycle,) = bench.run(0.2, poll_seconds=6)
    planned = cycle.plan.steps[0].outcomes[0].devices["bank"]
    assert bench.plant.read("bank")["stages_on"] == planned["stages_on"] > 0
    kvar = bench.plant.read("grid")["kvar"]
    poll(bench, 2, bank={"target_stages": 0})
    assert bench.plant.read("grid")["kvar"] + bench.plant.read("battery")["kvar"] > kvar + 0.9 * planned["kvar"]
    stages = poll(bench, 7, 50, lambda: bench.plant.read("bank")["stages_on"], bank={"target_stages": 2})
    assert stages == [0] * 6 + [2]
