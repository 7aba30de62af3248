"""What a simulated device shows and accepts, faults included, before any encoding."""

import random
from collections.abc import Mapping
from typing import Any

from adapters.simulator.twin import Twin
from config.devices.points import Points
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

    def read(self) -> dict[str, float]:
        twin = self._twin
        shown = self._held(self._noisy(twin.measurements))
        return twin.setpoints | shown | {"local": float(twin.suffers("local_mode"))}

    def _noisy(self, measured: Mapping[str, float]) -> dict[str, float]:
        twin, powers = self._twin, {point: measured[point] for point in NOISY if point in measured}
        if not (any(powers.values()) and twin.suffers("noise")):
            return dict(measured)
        deviation = (twin.faults["noise"].size_pct or 0) / 100
        return {**measured, **{point: kw * self._random.gauss(1, deviation) for point, kw in powers.items()}}

    def _held(self, measured: dict[str, float]) -> dict[str, float]:
        if "frozen_values" not in self._twin.faults:
            self._frozen = None
            return measured
        self._frozen = self._frozen or measured
        return self._frozen if self._frozen != measured and self._twin.suffers("frozen_values") else measured

    def write(self, setpoints: Mapping[str, float], lasts_seconds: float) -> None:
        twin = self._twin
        for point, value in setpoints.items():
            low, high = self._ranges.get(point, (value, value))
            slack = ROUNDING * max(high - low, abs(high))
            if not low - slack <= value <= high + slack:
                self.bad_writes.append(f"{self._name}: {point} = {value:g} is outside {low:g} to {high:g}")
            if objection := twin.objection(point, value):
                self.bad_writes.append(f"{self._name}: {objection}")
        if twin.suffers("ignored_writes", "local_mode"):
            return
        twin.write({point: value for point, value in setpoints.items() if point != "heartbeat"})
        for point in setpoints:
            if point == "heartbeat":
                twin.feed(point, self._watchdog_seconds, list(twin.setpoints))
            elif lasts_seconds:
                twin.feed(point, lasts_seconds, [point])
