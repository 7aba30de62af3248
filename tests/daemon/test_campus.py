"""Batteries and loads through every layer, on the campus example."""

import pytest

from daemon.cli.commands.check import check_site
from tests.daemon.test_safe_dispatch import Broken, fault
from tests.sites import Levels, edit, with_base_steps, write_exact_example


@pytest.fixture
def example(tmp_path):
    site_file = write_exact_example(tmp_path / "campus", "campus")
    with_base_steps(site_file, 12)
    return site_file


def following(example):
    edit(example, "frequency_droop_pct = 1\nvoltage_droop_pct = 4\n", "")
    edit(example, 'map = "maps/battery.toml"', "sunspec = true")
    edit(example, "[ready_to_island]\n", "")
    edit(example, "\nhours = 2", "")


@pytest.mark.parametrize(("hour", "sunspec"), [(13, False), (19, False), (19, True)])
def test_the_plant_does_what_was_planned(example, start_rig, hour, sunspec):
    if sunspec:
        following(example)
    edit(example, "levels = [0.2, 0.6, 1.0]", "levels = [0.2, 0.6, 0.9]")
    edit(example, "balancing = true", "balancing = false")
    bench = start_rig(hour, sun=Levels(0.9))
    planned = bench.run(15, poll_seconds=30)[0].plan.steps[0].outcomes[2]
    measured = bench.tally.last.measurements
    assert abs(planned.devices["battery"]["kw"]) > 1
    assert measured["battery"]["kw"] == pytest.approx(planned.devices["battery"]["kw"], abs=0.03)
    assert measured["battery"]["soc"] == pytest.approx(planned.devices["battery"]["soc"], abs=1e-3)
    assert measured["grid"]["kw"] == pytest.approx(planned.devices["grid"]["kw"], abs=0.03)
    assert measured["charger"]["load_kw"] == pytest.approx(planned.devices["charger"]["kw"], abs=0.01)
    assert (measured["diesel"]["running"], bench.plant.bad_writes) == (0, [])


def test_the_prepared_list_is_applied_without_a_solve(example, start_rig):
    edit(example, "max_kw = 100", "max_kw = 60")
    bench = start_rig(10, sun=Levels(0), faults=[fault("outage", None, 5, 30)])
    (cycle,) = bench.run(5, poll_seconds=30)
    assert cycle.command.shedding_list == {"workshop"}
    bench.daemon.supervisor.supervise()
    assert [bench.plant.read(name)["closed"] for name in ("clinic", "offices", "workshop")] == [1, 1, 0]
    (after,) = (outcome for outcome in cycle.plan.steps[0].if_islanded if outcome.pv_state == 3)
    assert bench.plant.read("grid")["hz"] == pytest.approx(after.frequency_hz, abs=1e-3)


def test_the_charger_gets_its_energy_by_the_deadline_across_a_restart(example, start_rig):
    edit(example, 'available_from = "17:00"\ndeadline = "07:00"', 'available_from = "20:00"\ndeadline = "21:00"')
    edit(example, "energy_kwh = 60", "energy_kwh = 19")
    bench = start_rig(20)
    bench.run(30, poll_seconds=30)
    bench.restart()
    steps = bench.run(30, poll_seconds=30)[0].plan.steps
    assert sum(step.outcomes[0].devices["charger"]["kw"] for step in steps) / 4 <= 11.01
    assert bench.tally.kwh["charger"] == pytest.approx(-19, abs=0.2)


def test_the_billing_peak_survives_a_restart_and_a_clock_set_back(example, start_rig):
    edit(example, 'mode = "control"\n', "")
    bench = start_rig(23, sun=Levels(0))
    bench.run(16, poll_seconds=30)
    peak_kw = (
        -bench.tally.kwh["charger"] * 60 / 16 + 4.5 + 11 + 4 + 1.5
    )  # the charger at its limit, and the night's load
    bench.restart()
    bench.clock.advance(-40 * 86400)
    bench.run(0.5, poll_seconds=30)
    assert bench.daemon.supervisor.metering.peak_kw == pytest.approx(peak_kw, abs=3)
    bench.clock.advance(60 * 86400)
    bench.run(0.5, poll_seconds=30)
    assert bench.daemon.metrics.registry.get_sample_value("microgrid_billing_peak_watts") == 0


def test_the_local_rule_keeps_the_critical_load(start_rig):
    bench = start_rig(10, sun=Levels(0.0), solver=Broken(), faults=[fault("outage", None, 1, 9)])
    bench.run(9, poll_seconds=30)
    assert [bench.plant.read(name)["closed"] for name in ("clinic", "offices", "workshop")] == [1, 0, 0]
    assert not {"blackout", "critical load shed"} & bench.tally.excursions.keys()


def test_check_counts_batteries_and_loads(example, start_rig, capsys):
    bench = start_rig(10, sun=Levels(0.6))
    bench.plant.write("battery", {"ref_kw": 30})
    edit(example, "port = 5020", f"port = {bench.files.site.links[0].port}")
    assert check_site(example), capsys.readouterr().out
    edit(example.parent / "maps" / "battery.toml", "kw = {", "kw = { sign = -1,")
    assert not check_site(example)
    assert "the sign of battery.kw" in capsys.readouterr().out


# Above its floor the battery gives 38 or 11 kWh. Three hours need about 14 that cannot be shed, and 33 for the clinic.
@pytest.mark.parametrize("soc", [0.3, 0.16])
def test_an_island_that_cannot_last_the_horizon_carries_its_critical_load_now(example, start_rig, soc):
    edit(example, "max_starts_per_day = 6", "max_starts_per_day = 0")
    bench = start_rig(21, sun=Levels(0), faults=[fault("outage", None, 0, 60)])
    bench.plant.twins["battery"].soc = soc
    cycles = bench.run(20, poll_seconds=30)
    assert [cycle.rung for cycle in cycles] == ["fresh_plan"] * 2
    assert cycles[-1].plan.given_up == ("horizon",)
    assert [bench.plant.read(name)["closed"] for name in ("clinic", "offices", "workshop")] == [1, 0, 0]
    assert not {"blackout", "critical load shed"} & bench.tally.excursions.keys()


def test_no_kvar_circulate_between_the_diesel_and_the_battery(start_rig):
    bench = start_rig(3, sun=Levels(0), faults=[fault("outage", None, 0, 60)])
    bench.plant.twins["battery"].soc = 0.11
    outcomes = [outcome for step in bench.run(0.5, poll_seconds=30)[0].plan.steps for outcome in step.outcomes]
    assert any(outcome.devices["diesel"]["on"] for outcome in outcomes)
    assert min(o.devices["diesel"]["kvar"] * o.devices["battery"]["kvar"] for o in outcomes) > -0.01


@pytest.mark.parametrize(("setting", "islanded"), [("outage_hours = 0.5", 2), ("", 12)])
def test_how_long_an_outage_is_taken_to_last(example, start_rig, setting, islanded):
    edit(example, "outage_hours = 3", setting)
    steps = start_rig(21, faults=[fault("outage", None, 0, 60)]).run(0.5, poll_seconds=30)[0].plan.steps
    assert [step.islanded for step in steps] == [True] * islanded + [False] * (12 - islanded)


@pytest.mark.parametrize("balancing", ["true", "false"])
def test_only_a_balancing_battery_holds_the_exchange_at_zero_before_an_outage(example, start_rig, balancing):
    edit(example, "balancing = true", f"balancing = {balancing}")
    bench = start_rig(12, 45, sun=Levels(0.35))
    bench.run(10, poll_seconds=30)
    assert (abs(bench.tally.last.measurements["grid"]["kw"]) < 0.5) == (balancing == "true")
