"""What a simulated device shows and accepts, faults included, before any encoding."""

import random
from collections.abc import Mapping
from typing import Any

from adapters.simulator.twin import Twin
from config.devices.points import Points
from config.site.scenario import Fault
from config.site.site import Site

NOISY = ("kw", "kvar", "load_kw", "load_kvar")
# What a register's rounding may add to a value at its limit, as a share of the range.
ROUNDING = 5e-3


class Panel:
    def __init__(self, site: Site, points: Points, twin: Twin[Any]) -> None:
        self._name, self._twin, self._watchdog_seconds = twin.device.name, twin, site.control.watchdog_seconds
        self._ranges = {name: (point.low, point.high) for name, point in points.setpoints.items()}
        self._random = random.Random(f"{site.simulation.seed} {self._name}")
        self._frozen: dict[str, float] | None = None
        # Writes that a real device could come to harm by, in words.
        self.bad_writes: list[str] = []

    def read(self, faults: Mapping[str, Fault]) -> dict[str, float]:
        measured = dict(self._twin.measurements)
        if noise := faults.get("noise"):
            for point in NOISY:
                if point in measured:
                    measured[point] *= self._random.gauss(1, (noise.size_pct or 0) / 100)
        self._frozen = (self._frozen or measured) if "frozen_values" in faults else None
        return self._twin.setpoints | (self._frozen or measured) | {"local": float("local_mode" in faults)}

    def write(self, setpoints: Mapping[str, float], lasts_seconds: float) -> None:
        twin = self._twin
        for point, value in setpoints.items():
            low, high = self._ranges.get(point, (value, value))
            slack = ROUNDING * max(high - low, abs(high))
            if not low - slack <= value <= high + slack:
                self.bad_writes.append(f"{self._name}: {point} = {value:g} is outside {low:g} to {high:g}")
            if point == "target_position" and abs(value - twin.measurements["position"]) > 1:
                self.bad_writes.append(f"{self._name}: told to move more than one position at once")
        if "ignored_writes" in twin.faults or "local_mode" in twin.faults:
            return
        twin.write({point: value for point, value in setpoints.items() if point != "heartbeat"})
        for point in setpoints:
            if point == "heartbeat":
                twin.feed(point, self._watchdog_seconds, list(twin.setpoints))
            elif lasts_seconds:
                twin.feed(point, lasts_seconds, [point])
