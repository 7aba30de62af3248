"""The example that is made only of built-in profiles."""

import pytest

from tests.daemon.processes import eventually, microgridd, on_a_free_port, running
from tests.sites import Levels, edit, rows

pytestmark = pytest.mark.parametrize("example", ["farm"], indirect=True)


@pytest.mark.drill
def test_the_genset_carries_the_evening_peak_and_the_charger_keeps_its_least_current(example, start_rig):
    edit(example, "steps = 22", "steps = 4")
    bench = start_rig(16, sun=Levels(0.2))
    cycles = bench.run(180, poll_seconds=30)
    assert {cycle.rung for cycle in cycles} == {"fresh_plan"}
    assert (bench.noticed, bench.plant.bad_writes, bench.tally.starts) == (set(), [], 1)
    assert bench.tally.kwh["genset"] > 10
    assert rows(example, "SELECT value FROM writes WHERE device = 'charger' AND value > 0 AND value < 4.14") == []


def test_run_controls_it_and_gives_it_back_on_a_signal(example):
    on_a_free_port(example)
    edit(example, "balancing = true", "end_value_per_kwh = 5")
    edit(example, "max_import_kw = 17", "max_import_kw = 60")
    edit(example, "steps = 22", "steps = 1")
    edit(example, "step_minutes = 15\nsteps = 8", "step_minutes = 15\nsteps = 1")
    (example.parent / "forecast.csv").write_text(
        "time,load_kw,import_price,export_price\n" + "".join(f"{hour:02}:00,5,0.3,0.07\n" for hour in range(24))
    )
    with running("simulate", example) as simulator:
        simulator.wait_for("serving")
        with running("run", example, "--port", "0") as daemon:
            eventually(lambda: (daemon.metric("active_power_watts", device="battery") or 0) < -1000)
            daemon.process.terminate()
            assert daemon.process.wait(30) == 0
        checked = microgridd("check", example).stdout
    assert "kw 0  soc 0.5" in checked
    assert "genset: can be told run; cannot be told ref_kw, ref_kvar, ref_hz, ref_pu; has no watchdog" in checked
    assert "grid: has no breaker signal" in checked
