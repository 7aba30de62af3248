"""The plant's record of its excursions, and a drill's judgement of it, on made-up periods."""

from dataclasses import replace
from datetime import UTC, timedelta

import pytest

from adapters.simulator.tally import Tally
from config.site.scenario import DEVICE_LIMITS, SITE_LIMITS, Tolerances
from daemon.drills.judge import harm
from tests.sites import Levels

pytestmark = pytest.mark.parametrize("example", ["campus"], indirect=True)


@pytest.fixture
def tally_of(start_rig):
    """Each stretch is its seconds, and what differs from a healthy campus."""
    bench = start_rig(10, sun=Levels(0.5))
    healthy = bench.plant.present(0)

    def tally(*stretches):
        made, start = Tally(bench.files.site, bench.files.network), healthy.start
        for seconds, changes in stretches:
            devices = {name: values | changes.get(name, {}) for name, values in healthy.measurements.items()}
            voltages = healthy.state.voltages_pu.copy()
            if "vm_pu" in changes:
                voltages[:] = changes["vm_pu"] * voltages / abs(voltages)
            voltages[-1] *= changes.get("far_end", 1)
            state = replace(healthy.state, voltages_pu=voltages, **changes.get("state", {}))
            made.add(replace(healthy, start=start, seconds=seconds, state=state, measurements=devices))
            start += timedelta(seconds=seconds)
        return made

    return tally


def exporting(kw):
    return {"state": {"grids_kva": {1: complex(-kw)}}}


def test_every_limit_is_counted_with_its_size(tally_of):
    # The limits are those of the campus's site file.
    cases = {
        "low voltage": ({"vm_pu": 0.93}, 0.02),
        "high voltage": ({"vm_pu": 1.06}, 0.01),
        "low frequency": ({"state": {"hz": 48.5}}, 0.5),
        "high frequency": ({"state": {"hz": 51.2}}, 0.2),
        "import above its limit": ({"state": {"grids_kva": {1: 157 + 0j}}}, 7),
        "export above its limit": (exporting(153), 3),
        "grid kvar above its limit": ({"state": {"grids_kva": {1: -84j}}}, 4),
        "diesel above its rating": ({"diesel": {"running": 1, "kw": 52}}, 2),
        "diesel below its minimum": ({"diesel": {"running": 1, "kw": 10}}, 5),
        "diesel beyond its kvar limits": ({"diesel": {"running": 1, "kw": 20, "kvar": -16}}, 1),
        "battery above its rating": ({"battery": {"kw": -103}}, 3),
        "battery beyond its kvar limits": ({"battery": {"kvar": 62}}, 2),
        "battery above its kVA rating": ({"battery": {"kw": 99.84, "kvar": 52.65}}, 2.87),
        "battery below its least charge": ({"battery": {"soc": 0.08}}, 2),
        "battery above its most charge": ({"battery": {"soc": 0.96}}, 1),
        "critical load shed": ({"clinic": {"unserved_kw": 17}}, 17),
    }
    assert tally_of((10, {})).excursions == {}
    for limit, (changes, amount) in cases.items():
        found = {name: excursion.worst for name, excursion in tally_of((10, changes)).excursions.items()}
        assert found == {limit: pytest.approx(amount, abs=0.005)}
    assert "a branch above its rating" in tally_of((10, {"far_end": 0.8})).excursions
    of_devices = (f"diesel {limit}" for limit in DEVICE_LIMITS["generator"])
    named = {*SITE_LIMITS, *of_devices, *(f"battery {limit}" for limit in DEVICE_LIMITS["battery"])}
    assert named == {*cases, "a branch above its rating"} - {"critical load shed"}


def test_slight_excursions_are_told_from_notable_ones(tally_of):
    stretches = [(100, 150.05), (20, 152), (10, 155), (5, 151), (7, 152), (60, 100), (30, 150.5)]
    tally = tally_of(*((seconds, exporting(kw)) for seconds, kw in stretches))
    excursion = tally.excursions["export above its limit"]
    assert (excursion.spells.count, excursion.seconds, excursion.spells.longest_seconds) == (2, 172, 142)
    assert (excursion.notable.count, excursion.notable.seconds, excursion.notable.longest_seconds) == (2, 37, 30)
    assert (excursion.worst, tally.violation_seconds, tally.notable_violation_seconds) == (5, 172, 37)


@pytest.mark.parametrize(
    ("stretches", "tolerated", "failure"),
    [
        ([(3000, exporting(151)), (30, exporting(160)), (10, {}), (30, exporting(160))], {}, None),
        ([(31, exporting(152))], {}, "export above its limit: by more than 1.5 kW for 31 s from 08:00:00"),
        ([(5, {}), (1, exporting(166))], {}, "export above its limit: by 16 kW at 08:00:05, where 15 is"),
        ([(40, exporting(166))], {"limits": {"export above its limit": {"by": 20, "seconds": 40}}}, None),
        ([(40, exporting(152))], {"limits": {"import above its limit": {"seconds": 40}}}, "for 40 s"),
        ([(3000, {"vm_pu": 1.0519})], {}, None),
        ([(31, {"vm_pu": 1.0521})], {"beyond_voltage_limits_pu": 0.05}, "high voltage: by more than 0.002 pu"),
        ([(1, {"vm_pu": 0.939})], {}, "low voltage: by 0.011 pu"),
        ([(1, {"state": {"hz": 48.99}})], {}, "outside the frequency band: 1 s"),
        ([(50, {"state": {"hz": 48.5}})], {"outside_frequency_band_seconds": 50}, None),
        ([(1, {"clinic": {"unserved_kw": 17}})], {}, "blackout: 1 s"),
    ],
)
def test_a_drill_judges_by_size_and_by_time(tally_of, stretches, tolerated, failure):
    found = list(harm(tally_of(*stretches).excursions, Tolerances.model_validate(tolerated), 10, UTC))
    assert [failure in text for text in found] == ([True] if failure else [])
