"""Load following and cycle charging, case by case."""

import pytest

from config.devices.generator import Generator
from daemon.backtest.genset_rules import Island, cycle_charging, load_following
from tests.sites import unit

SMALL = Generator(**unit(name="small", min_kw=10, max_kw=30, no_load_cost_per_hour=1))
LARGE = Generator(**unit(name="large", min_kw=20, max_kw=60, no_load_cost_per_hour=2))


@pytest.mark.parametrize(
    ("net_kw", "battery_kw", "stored", "running", "locked", "following", "charging"),
    [
        pytest.param(20, 80, 0.5, [], [], {}, {}, id="the battery serves"),
        pytest.param(20, 22, 0.05, [], [], {"small": 20}, {"small": 30}, id="it lacks the reserve"),
        pytest.param(4, 0, 0.0, [], [], {"small": 10}, {"small": 30}, id="a light load"),
        pytest.param(45, 0, 0.0, [SMALL], [], {"large": 45}, {"large": 60}, id="too much for the small set"),
        pytest.param(75, 0, 0.0, [], [], {"small": 25, "large": 50}, {"small": 30, "large": 60}, id="both"),
        pytest.param(20, 80, 0.5, [SMALL], [], {}, {"small": 30}, id="half charged"),
        pytest.param(20, 80, 0.85, [SMALL], [], {}, {}, id="charged"),
        pytest.param(-5, 80, 0.85, [LARGE], [LARGE], {"large": 20}, {"large": 45}, id="its minimum time"),
    ],
)
def test_which_sets_run_and_at_what_power(net_kw, battery_kw, stored, running, locked, following, charging):
    island = Island(net_kw, 5, battery_kw, 50, stored, running, locked)
    assert [rule([LARGE, SMALL], island) for rule in (load_following, cycle_charging)] == [following, charging]
