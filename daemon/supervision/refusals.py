"""Finds connected batteries that give nothing when they are told to: tripped, or stopped by their own management."""

import math

from adapters.field.view import View
from daemon.supervision.battery_trips import LASTING_SECONDS, is_working

# Of its rating. Many a battery ignores a smaller setpoint.
NOTICEABLE = 0.02
CHARGE, DISCHARGE = -1, 1
# A battery, and the direction in which it gives nothing.
Refusal = tuple[str, int]


class Refusals:
    def __init__(self) -> None:
        # When each was first and last seen.
        self._seen: dict[Refusal, tuple[float, float]] = {}

    def found(self, view: View, told_kw: dict[str, float], now: float) -> frozenset[Refusal]:
        """Each is forgotten when the battery works, or when it has not been asked for `retry_minutes`."""
        measured = view.snapshot.good(view.site.batteries)
        idle = [b for b in view.site.batteries if b.name in measured and not is_working(measured[b.name])]
        asked = {
            (battery.name, int(math.copysign(1, kw)))
            for battery in idle
            if not view.islanded and abs(kw := told_kw.get(battery.name, 0)) > NOTICEABLE * battery.max_kw
        }
        since = now - 60 * view.site.control.retry_minutes
        names = {battery.name for battery in idle}
        known = {key: seen for key, seen in self._lasting.items() if key[0] in names and seen[1] > since}
        self._seen = known | {key: (self._seen.get(key, (now, now))[0], now) for key in asked}
        return frozenset(self._lasting)

    @property
    def _lasting(self) -> dict[Refusal, tuple[float, float]]:
        return {key: (first, last) for key, (first, last) in self._seen.items() if last - first >= LASTING_SECONDS}
