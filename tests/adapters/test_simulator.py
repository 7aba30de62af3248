"""The simulated devices, through their registers."""

import re
import subprocess
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from adapters.clock import SteppedClock
from adapters.files.site_file import read_site
from adapters.forecasts.forecast_file import read_site_forecast
from adapters.simulator.assembly import read_truth, simulator
from adapters.simulator.weather import ChainSun, MeasuredSun
from config.errors import InputError
from optimizer.step import Step
from tests.sites import NOON, edit


@pytest.fixture
def mbpoll(program, start_rig):
    bench = start_rig(10)

    def call(unit, table, address, *values):
        where = ["-p", bench.files.site.links[0].port, "-a", unit, "-t", table, "-r", address, "127.0.0.1"]
        done = subprocess.run(
            [program("mbpoll"), "-1", "-0", "-B", *map(str, [*where, "--", *values])], capture_output=True, text=True
        )
        return (
            done.stderr if done.returncode else [int(n) for n in re.findall(r"^\[\d+\]:\s+(-?\d+)", done.stdout, re.M)]
        )

    return bench, call


def test_mbpoll_starts_a_generator_and_reads_its_output(mbpoll):
    bench, call = mbpoll
    assert call(1, "3:int", 7) == [60_000_000]
    assert call(2, "4:int", 1, 100_000) == []
    assert call(2, "4", 0, 1) == []
    assert call(2, "4:int", 1) == [100_000]
    bench.wait(600)
    assert call(2, "3", 0) == [1]
    assert call(2, "3:int", 1) == [100_000]


def test_mbpoll_is_refused_what_a_device_would_refuse(mbpoll):
    _, call = mbpoll
    assert "Illegal data address" in call(2, "4", 1, 5)  # half of a 32-bit value
    assert "Illegal data address" in call(2, "3", 500)
    assert "Illegal data address" in call(1, "4", 0, 1)  # the breaker takes no command


def after(bench, seconds, device):
    bench.wait(seconds)
    return bench.plant.read(device)


def test_start_delay_ramp_limit_and_stop(start_rig):
    bench = start_rig(10)
    bench.plant.write("gas", {"ref_kw": 9000, "run": 1})
    assert after(bench, 50, "gas")["running"] == 0
    assert after(bench, 10, "gas")["kw"] == pytest.approx(480)
    assert after(bench, 120, "gas")["kw"] == pytest.approx(480 + 2 * 120)
    assert after(bench, 1200, "gas")["kw"] == pytest.approx(2400)
    bench.plant.write("gas", {"run": 0})
    assert after(bench, 900, "gas")["kw"] == pytest.approx(2400 - 15 * 120)
    assert after(bench, 70, "gas")["running"] == 0


def test_a_tap_travels_one_position_at_a_time_within_its_range(start_rig):
    bench = start_rig(10)
    before = bench.plant.read("meter-5")["vm_pu"]
    bench.plant.write("oltc", {"target_position": 50})
    assert len(bench.plant.bad_writes) == 2
    assert [after(bench, seconds, "oltc")["position"] for seconds in (4, 1, 10, 600)] == [0, 1, 3, 8]
    assert bench.plant.read("meter-5")["vm_pu"] < before - 0.08


def test_the_breaker_opens_on_schedule_and_an_island_without_a_unit_is_dead(start_rig):
    bench = start_rig(12, 59)
    assert after(bench, 59, "grid")["closed"] == 1
    assert (after(bench, 1, "grid")["closed"], bench.plant.read("meter-5")["hz"]) == (0, 0)
    assert after(bench, 3600, "grid")["closed"] == 1
    assert bench.tally.excursions["blackout"].seconds == 3600


def test_the_simulator_serves_only_loopback(example):
    edit(example, 'name = "plant"\nhost = "127.0.0.1"', 'name = "plant"\nhost = "plant.invalid"')
    with (
        pytest.raises(InputError, match="serves only loopback"),
        simulator(read_site(example), SteppedClock(NOON), print),
    ):
        pass


def test_drawn_weather_follows_the_chain_and_the_seed(example):
    weather, step = read_site(example).site.weather, Step(NOON, 15, 0, 1.0, 0, 0, False)
    first, again, other = ([sun.share(step) for _ in range(5000)] for sun in (ChainSun(weather, s) for s in (1, 1, 2)))
    assert first == again != other
    from_dull = [after for before, after in pairwise(first) if before == 0.25]
    assert from_dull.count(0.6) / len(from_dull) == pytest.approx(0.25, abs=0.03)


def test_a_measured_file_is_scaled_and_moved_to_the_sites_sun(example, tmp_path):
    midnight, watts = datetime(2019, 5, 1, tzinfo=UTC), {9: 2000, 10: 4000, 11: 4000, 12: 2000, 3: -5}
    lines = [f"{midnight + timedelta(hours=hour)},{watts.get(hour, 0)}\n" for hour in range(24)]
    (tmp_path / "pv.csv").write_text("stamp,power\n" + "".join(lines))
    forecast = read_site_forecast(read_site(example))
    sun = MeasuredSun(tmp_path / "pv.csv", forecast.site, read_truth(read_site(example)))
    # The site's noon is at 19:00 UTC, on any date.
    steps = forecast.steps(datetime(2026, 6, 17, 11, tzinfo=UTC), [60] * 11)
    assert [sun.share(step) for step in steps] == [0, 0, 0, 0, 0, 0, 0.5, 1, 1, 0.5, 0]


@pytest.mark.parametrize("example", ["campus"], indirect=True)
def test_a_wrong_load_is_a_factor_of_the_true_one(start_rig):
    wrong = {"kind": "wrong_load", "after_minutes": 1, "minutes": 5, "size_pct": -15}
    bench = start_rig(10, faults=[wrong])
    usual, light = (after(bench, seconds, "clinic")["load_kw"] for seconds in (59, 1))
    assert light == pytest.approx(0.85 * usual)
