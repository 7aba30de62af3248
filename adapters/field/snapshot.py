"""The plant at one poll."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from config.devices.device import Device
from config.devices.points import Values

Quality = Literal["good", "no_answer", "refused", "not_available", "frozen", "asleep"]


@dataclass(frozen=True)
class Reading:
    time: datetime
    quality: Quality
    # By the names of the device's points. A missing reading is None, a missing point is absent, and neither is zero.
    values: Values | None
    problem: str = ""
    # The device is being run from its own panel.
    local: bool = False
    # The setpoints that it can be told.
    takes: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Snapshot:
    time: datetime
    # A device that is only forecast has none.
    readings: Mapping[str, Reading]

    def of(self, device: Device) -> Values | None:
        reading = self.readings.get(device.name)
        return reading.values if reading else None

    def good(self, devices: Iterable[Device]) -> dict[str, Values]:
        """The values of those that have any, by name."""
        return {device.name: values for device in devices if (values := self.of(device))}

    def misses_any(self, devices: Iterable[Device]) -> bool:
        return any(device.name in self.readings and not self.of(device) for device in devices)
