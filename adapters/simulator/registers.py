"""What a simulated device shows and accepts, faults included, before any encoding."""

import random
from collections.abc import Mapping

from adapters.simulator.twins import Twin
from config.devices.battery import Battery
from config.devices.device import Device
from config.devices.flexible_load import FlexibleLoad
from config.devices.generator import Generator
from config.devices.pv import Pv
from config.devices.tap_changer import TapChanger
from config.site.scenario import Fault
from config.site.site import Site

NOISY = ("kw", "kvar", "load_kw", "load_kvar")
# What a register's rounding may add to a value at its limit, as a share of the range.
ROUNDING = 1e-3


class Registers:
    def __init__(self, site: Site, device: Device, twin: Twin) -> None:
        self._name, self._twin, self._watchdog_seconds = device.name, twin, site.control.watchdog_seconds
        self._ranges = _ranges(site, device)
        self._random = random.Random(f"{site.simulation.seed} {device.name}")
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
            if not low - ROUNDING * (high - low) <= value <= high + ROUNDING * (high - low):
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


def _ranges(site: Site, device: Device) -> dict[str, tuple[float, float]]:
    if isinstance(device, Generator):
        return {
            "run": (0, 1),
            "ref_kw": (device.min_kw, device.max_kw),
            "ref_kvar": (device.min_kvar, device.max_kvar),
            "ref_hz": (site.frequency.min_hz, site.frequency.max_hz),
            "ref_pu": (0.8, 1.2),
        }
    if isinstance(device, Battery):
        band = {"ref_hz": (site.frequency.min_hz, site.frequency.max_hz), "ref_pu": (0.8, 1.2)}
        return {"ref_kw": (-device.max_kw, device.max_kw), "ref_kvar": (-device.max_kvar, device.max_kvar)} | band
    if isinstance(device, FlexibleLoad):
        return {"limit_kw": (0, device.max_kw)}
    if isinstance(device, Pv):
        return {"limit_kw": (0, device.rated_kw), "ref_kvar": (-device.max_kvar, device.max_kvar)}
    if isinstance(device, TapChanger):
        return {"target_position": (device.min_position, device.max_position)}
    return {}
