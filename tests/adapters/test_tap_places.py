"""A tap changer that names no branch is told which one it may have meant."""

import pytest

from config.devices.tap_changer import TapChanger
from config.errors import SettingError
from config.network import Branch, Bus, Network

# A three-winding transformer around bus 4, and a line from bus 2 to bus 3.
BUSES = tuple(Bus(number, 0, 0, 0, 0, 0.9, 1.1, is_star_point=number == 4) for number in range(5))
NETWORK = Network(1000, BUSES, tuple(Branch(*ends, 0, 0.01, 0, None) for ends in [(0, 4), (4, 1), (4, 2), (2, 3)]))
TAP = {"step_pct": 1, "min_position": -4, "max_position": 4, "max_changes_per_step": 1, "cost_per_change": 0}


@pytest.mark.parametrize(
    ("from_bus", "to_bus", "ending"),
    [
        (0, 2, "its star point, bus 4, so give a winding: from bus 0 to bus 4, or from bus 4 to bus 2"),
        (4, 0, "so swap from_bus and to_bus"),
        (0, 3, "no branch in service runs from bus 0 to bus 3"),
    ],
)
def test_the_hint(from_bus, to_bus, ending):
    with pytest.raises(SettingError, match=f"{ending}$"):
        TapChanger(name="tap", from_bus=from_bus, to_bus=to_bus, **TAP).check_place(NETWORK)
