"""Brings an island alongside the other side of an open breaker. The angle is left to the relay's own check."""

from dataclasses import dataclass

from adapters.clamp import clamp
from adapters.field.view import View
from config.devices.grid import Grid
from config.devices.points import Values
from config.network import Network
from config.site.site import Site
from daemon.supervision.frequency import all_can_be_shifted
from daemon.supervision.responses import Writes

# Within the usual window of a relay's synchronism check.
MATCHED_HZ, MATCHED_PU = 0.1, 0.03
# One turn in 14 s, with room for the load to move the frequency.
SLIP_HZ = 0.07
# Nearer than this the voltage is left alone, or regulation would work against the shift to hold its limits.
NEAR_PU = 0.02
# A utility further from nominal is itself in trouble.
HEALTHY_HZ = 0.5
# So many polls are above a governor's time and a slow read-back, so that it cannot hunt.
MATCHING_POLLS, MOST_MATCHING_SECONDS = 5, 10.0
MOST_SHIFT_HZ, MOST_SHIFT_PU = 1.0, 0.1
# What a register's rounding may add to a difference.
ROUNDING = 1e-6


@dataclass(frozen=True)
class Difference:
    """An island's frequency and voltage at a breaker, less those on its other side."""

    hz: float
    pu: float

    @property
    def is_matched(self) -> bool:
        return abs(self.hz) <= MATCHED_HZ + ROUNDING and abs(self.pu) <= MATCHED_PU + ROUNDING


def utility_is_healthy(site: Site, network: Network, grid: Grid, relay: Values) -> bool:
    bus = network.buses[network.bus_index[grid.bus]]
    is_in_band = bus.min_pu <= relay.get("utility_vm_pu", 0) <= bus.max_pu
    return is_in_band and abs(relay.get("utility_hz", 0) - site.frequency.nominal_hz) <= HEALTHY_HZ


def difference_at(view: View, grid: Grid) -> Difference | None:
    relay = view.snapshot.of(grid) or {}
    if not relay.keys() >= {"hz", "vm_pu", "utility_hz", "utility_vm_pu"}:
        return None
    # A relay may show only tenths of a hertz, and a unit's controller hundredths.
    return Difference((view.hz or relay["hz"]) - relay["utility_hz"], relay["vm_pu"] - relay["utility_vm_pu"])


def is_matched(view: View, grid: Grid) -> bool:
    """Whether its breaker may be told to close. A dead part needs no matching, and a connected one allows none."""
    difference = difference_at(view, grid)
    return view.dead or bool(view.live_grids) or (difference is not None and difference.is_matched)


class Synchroniser:
    """It moves every forming unit's references alike, so the shares of load stay."""

    def __init__(self) -> None:
        self._shifts = {"ref_hz": 0.0, "ref_pu": 0.0}

    def follow(self, view: View, difference: Difference | None, seconds: float) -> None:
        """With no difference to take away, the references are as they were."""
        if difference is None or view.dead or not view.islanded:
            self._shifts = dict.fromkeys(self._shifts, 0.0)
        elif all_can_be_shifted(view):
            # A faster island exports as the breaker closes, and a slower one imports.
            slip_hz = SLIP_HZ if view.site.max_export_kw or not view.site.grids else -SLIP_HZ
            gain = seconds / (seconds + min(MATCHING_POLLS * view.site.control.poll_seconds, MOST_MATCHING_SECONDS))
            self._move("ref_hz", gain * (slip_hz - difference.hz), MOST_SHIFT_HZ)
            beyond_pu = difference.pu - clamp(difference.pu, -NEAR_PU, NEAR_PU)
            self._move("ref_pu", -gain * beyond_pu, MOST_SHIFT_PU)

    def shifted(self, writes: Writes) -> Writes:
        return {
            name: {point: value + self._shifts.get(point, 0) for point, value in values.items()}
            for name, values in writes.items()
        }

    def _move(self, point: str, by: float, most: float) -> None:
        self._shifts[point] = clamp(self._shifts[point] + by, -most, most)
