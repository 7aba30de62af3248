"""Brings an island alongside the utility. The angle is left to the relay's own check."""

from adapters.clamp import clamp
from adapters.field.view import View
from config.devices.points import Values
from config.network import Network
from config.site.site import Site
from daemon.supervision.frequency import all_can_be_shifted
from daemon.supervision.responses import Writes

# Within the usual window of a relay's synchronism check.
MATCHED_HZ, MATCHED_PU = 0.1, 0.03
# One turn in 20 s.
SLIP_HZ = MATCHED_HZ / 2
# A utility further from nominal is itself in trouble.
HEALTHY_HZ = 0.5
# Above a governor's time and a slow read-back, so that it cannot hunt.
MATCHING_SECONDS = 10.0
MOST_SHIFT_HZ, MOST_SHIFT_PU = 1.0, 0.1
# What a register's rounding may add to a difference.
ROUNDING = 1e-6


def utility_is_healthy(site: Site, network: Network, relay: Values) -> bool:
    bus = network.buses[network.bus_index[site.grids[0].bus]]
    is_in_band = bus.min_pu <= relay.get("utility_vm_pu", 0) <= bus.max_pu
    return is_in_band and abs(relay.get("utility_hz", 0) - site.frequency.nominal_hz) <= HEALTHY_HZ


def is_matched(view: View) -> bool:
    """Whether the breaker may be told to close. A dead site needs no matching."""
    differences = _differences(view)
    if view.dead or differences is None:
        return view.dead
    hz, pu = differences
    return abs(hz) <= MATCHED_HZ + ROUNDING and abs(pu) <= MATCHED_PU + ROUNDING


class Synchroniser:
    """It moves every forming unit's references alike, so the shares of load stay."""

    def __init__(self) -> None:
        self._shifts = {"ref_hz": 0.0, "ref_pu": 0.0}

    def follow(self, view: View, is_wanted: bool, seconds: float) -> None:
        if not is_wanted or view.dead:
            self._shifts = dict.fromkeys(self._shifts, 0.0)
        elif (differences := _differences(view)) and all_can_be_shifted(view):
            hz, pu = differences
            # A faster island exports as the breaker closes, and a slower one imports.
            slip_hz = SLIP_HZ if view.site.max_export_kw else -SLIP_HZ
            gain = seconds / (seconds + MATCHING_SECONDS)
            self._move("ref_hz", gain * (slip_hz - hz), MOST_SHIFT_HZ)
            self._move("ref_pu", -gain * pu, MOST_SHIFT_PU)

    def shifted(self, writes: Writes) -> Writes:
        return {
            name: {point: value + self._shifts.get(point, 0) for point, value in values.items()}
            for name, values in writes.items()
        }

    def _move(self, point: str, by: float, most: float) -> None:
        self._shifts[point] = clamp(self._shifts[point] + by, -most, most)


def _differences(view: View) -> tuple[float, float] | None:
    """The island's frequency and voltage, less the utility's."""
    relay = view.snapshot.of(view.site.grids[0]) or {}
    if not relay.keys() >= {"hz", "vm_pu", "utility_hz", "utility_vm_pu"}:
        return None
    return relay["hz"] - relay["utility_hz"], relay["vm_pu"] - relay["utility_vm_pu"]
