"""Load and sun that move, the warm start, a battery's trip and the inverters' curves."""

from datetime import timedelta

import numpy as np
import pytest

from adapters.physics import DroopLine, FlowCase, Former, Physics
from adapters.simulator.course import Course
from adapters.simulator.curves import FrequencyWatt
from adapters.simulator.load_error import LoadError
from adapters.simulator.pv import NO_OUTPUT
from daemon.cli.commands.init import write_example
from optimizer.step import Step
from tests.sites import NOON, Levels, edit, lossless

QUARTER = timedelta(minutes=15)


def test_load_and_sun_run_straight_from_the_middle_of_one_step_to_the_next():
    def truth(start):
        kw = 100 + 60 * (start - NOON) / QUARTER
        return Step(start, 15, kw, 1.0, import_price=kw, export_price=0, islanded=False, loads_kw={"pump": kw / 10})

    course = Course(truth, Levels(0.2, 0.8, 0.5), QUARTER)
    found = [course.smooth(NOON + timedelta(minutes=minutes)) for minutes in (0, 7.5, 12.5, 14.9999, 15, 22.5, 30)]
    assert [each.sun_share for each in found] == pytest.approx([0.2, 0.2, 0.4, 0.5, 0.5, 0.8, 0.65], abs=1e-4)
    assert [each.step.load_kw for each in found] == pytest.approx([100, 100, 120, 130, 130, 160, 190], abs=1e-2)
    assert found[2].step.loads_kw["pump"] == pytest.approx(12)
    assert [each.step.import_price for each in found] == [100] * 4 + [160, 160, 220]


def test_the_load_error_has_its_deviation_moves_smoothly_and_follows_the_seed():
    def factors(seed):
        error = LoadError([5, 7], 4, seed)
        return np.array([list(error.factors(NOON + timedelta(minutes=m)).values()) for m in range(3000)])

    first = factors(1)
    assert first.mean(axis=0) == pytest.approx(1, abs=0.003)
    assert first.std(axis=0) == pytest.approx(0.04, abs=0.002)
    assert np.abs(np.diff(first, axis=0)).max() < 0.025
    assert np.abs(first[:, 0] - first[:, 1]).max() > 0.03
    assert (factors(1) == first).all()
    assert (factors(2) != first).all()


class TestTheShippedExamples:
    @pytest.fixture
    def example(self, tmp_path, request):
        return write_example(tmp_path / "site", getattr(request, "param", "nine-bus"))

    @pytest.mark.parametrize("example", ["nine-bus", "campus", "feeder33"], indirect=True)
    @pytest.mark.parametrize("hour", [2, 11, 19])
    def test_they_start_within_their_limits(self, start_rig, hour):
        bench = start_rig(hour)
        bench.wait(30)
        assert bench.tally.excursions == {}

    def test_each_bus_leaves_the_forecast_in_its_own_way(self, start_rig):
        plant = start_rig(10).plant
        # The network file's loads, and the forecast file's row for 10:00.
        expected_kw = {"meter-5": 900 * 2336 / 3150, "meter-7": 1000 * 2336 / 3150, "meter-9": 1250 * 2336 / 3150}
        shares = {round(plant.read(name)["load_kw"] / kw, 3) for name, kw in expected_kw.items()}
        assert len(shares) == 3
        assert 0.85 < min(shares) < max(shares) < 1.15


@pytest.mark.parametrize("example", ["campus"], indirect=True)
def test_a_tripped_battery_gives_nothing_and_forms_no_island(start_rig):
    trip = {"kind": "trip", "device": "battery", "after_minutes": 1, "minutes": 2}
    bench = start_rig(3, faults=[trip, {"kind": "outage", "after_minutes": 2, "minutes": 5}])
    bench.plant.write("battery", {"ref_kw": 10})
    assert bench.plant.read("battery")["kw"] == pytest.approx(10)
    bench.wait(60)
    assert bench.plant.read("battery")["kw"] == 0
    bench.wait(180)
    assert bench.tally.excursions["blackout"].seconds == 60


def island(load_kw, unit_hz=50):
    """The unit gives 50 kW at `unit_hz`, and 25 more for each Hz less. Beyond 49 to 51 Hz the inverter, which is held
    to 60 kW of the sun's 80, moves by 50 kW for each Hz.
    """
    unit = Former(2, DroopLine(50 + 25 * unit_hz, 25, 0, 110), DroopLine(1000, 1000, -100, 100))
    lines = FrequencyWatt(1, 1, 0.04, 0.04).lines(50, rated_kw=100, kw=60, offered_kw=80)
    case = FlowCase((0, 60 - load_kw), (1,), (unit,), {}, tuple(Former(2, line, NO_OUTPUT) for line in lines))
    state = Physics(lossless([0]).network, 1, 50).solve(case)
    return state and (state.hz, state.formers_kva[0].real, 60 + sum(state.backstops_kva).real)


def test_frequency_watt_shares_an_islands_load_outside_its_dead_band():
    assert island(110) == pytest.approx((50, 50, 60))
    assert island(70) == pytest.approx((51.2, 20, 50))
    assert island(150) == pytest.approx((48.8, 80, 70))
    assert island(180) == pytest.approx((48, 100, 80))
    # The unit is at no load, or at its rating, and the inverter alone sets the frequency.
    assert island(20, unit_hz=48.5) == pytest.approx((51.8, 0, 20))
    assert island(185, unit_hz=52) == pytest.approx((48.7, 110, 75))
    assert island(191) is None


def test_an_inverter_acts_on_the_curves_that_the_daemon_gave_it(example, start_rig):
    edit(example, "max_kvar = 0\n", "voltage_droop_pct = 3\n")
    bench = start_rig(13, sun=Levels(0.95))
    bench.run(3, poll_seconds=10)
    bench.plant.write("solar-4", {"limit_kw": 1000})
    bench.plant.write("gas", {"ref_hz": 61, "ref_kw": 2400, "ref_pu": 1.05})
    bench.plant.write("diesel", {"ref_hz": 61, "ref_kw": 2000, "ref_pu": 1.05})
    bench.wait(25)
    pv, hz = bench.plant.read("solar-4"), bench.plant.read("meter-5")["hz"]
    assert hz > 61
    assert 1.05 < pv["vm_pu"] < 1.08
    # By IEEE 1547-2018, with the site file's droops.
    assert pv["kw"] == pytest.approx(1000 - 1800 * (hz - 61) / (0.04 * 60))
    assert pv["kvar"] == pytest.approx(-0.44 * 1800 * (pv["vm_pu"] - 1.05) / 0.03)
