"""Sites with no network file, and the keys that have defaults."""

import pytest

from adapters.files.site_file import read_site
from config.errors import InputError
from config.frequency import Frequency
from config.site.horizon import Horizon
from tests.sites import Levels, edit

home = pytest.mark.parametrize("example", ["home"], indirect=True)


@pytest.mark.parametrize(
    ("given", "lengths"),
    [
        ({}, [15] * 8 + [60] * 22),
        ({"step_minutes": 60}, [60] * 24),
        ({"step_minutes": 45}, [45] * 3 + [90] * 15),
        ({"step_minutes": 1440}, [1440]),
        ({"steps": 4}, [15] * 4),
    ],
)
def test_a_horizon_without_steps_covers_a_day(given, lengths):
    assert Horizon.model_validate(given).lengths_minutes == lengths


def test_the_usual_frequency_band():
    band = Frequency(nominal_hz=60, max_hz=60.5)
    assert (band.min_hz, band.max_hz) == pytest.approx((58.8, 60.5))


@home
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rated_kw", "bus = 2\nrated_kw", r'pv "roof".bus: the site has no \[network\]'),
        ("control =", 'network = { file = "n.toml" }\ncontrol =', "grid.bus: this key is required"),
        ("nominal_hz = 50", "min_hz = 49", "frequency.nominal_hz: this key is required"),
        ("nominal_hz = 50", 'nominal_hz = "50"', "frequency.nominal_hz: .* remove the quotes"),
        ("max_import_kw = 17", "", "grid.max_import_kw: this key is required"),
        ("control =", "horizon = { step_minutes = 0 }\ncontrol =", "horizon.step_minutes: should be greater"),
    ],
)
def test_a_default_hides_no_mistake(example, old, new, message):
    edit(example, old, new)
    with pytest.raises(InputError, match=message):
        read_site(example)


@home
def test_the_home_runs_on_its_battery_in_the_evening(example, start_rig):
    bench = start_rig(21, sun=Levels(0))
    cycles = bench.run(30, poll_seconds=10)
    assert {cycle.rung for cycle in cycles} == {"fresh_plan"}
    assert (bench.noticed, bench.plant.bad_writes, bench.tally.violation_seconds) == (set(), [], 0)
    assert bench.tally.kwh["battery"] == pytest.approx(0.9 / 2, abs=0.02)
