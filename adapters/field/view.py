"""The plant as the controller believes it to be: the last poll, and what earlier ones add to it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from adapters.field.snapshot import Reading, Snapshot
from config.devices.device import Device
from config.devices.points import Values, injected_kva
from config.site.site import Site

Condition = Literal["lost", "frozen", "local", "tripped", "failed_start", "stuck", "ignores_writes", "out_of_service"]
# Less than these is a meter's noise on a dead network.
DEAD_PU, DEAD_KW = 0.1, 0.1


@dataclass(frozen=True)
class View:
    site: Site
    snapshot: Snapshot
    conditions: Mapping[str, Condition]
    # Each device's last good reading, however old.
    last_good: Mapping[str, Reading]
    # Without a signal from the grid's breaker, the site is taken never to island.
    has_breaker: bool

    def known(self, devices: Iterable[Device]) -> dict[str, Values]:
        readings = {device.name: self.last_good.get(device.name) for device in devices}
        return {name: reading.values for name, reading in readings.items() if reading and reading.values}

    def trusted(self, devices: Iterable[Device]) -> dict[str, Values]:
        return self.known(device for device in devices if self.conditions.get(device.name) not in ("lost", "frozen"))

    def total(self, devices: Iterable[Device], point: str) -> float:
        """Over those that are trusted."""
        return sum(values[point] for values in self.trusted(devices).values())

    def takes(self, device: Device) -> frozenset[str]:
        """The setpoints that it could be told when it was last read."""
        return self.last_good[device.name].takes if device.name in self.last_good else frozenset()

    @property
    def grid(self) -> Values | None:
        """At this poll."""
        return self.snapshot.of(self.site.grid)

    @property
    def grid_known(self) -> bool:
        return bool(self.trusted([self.site.grid]))

    @property
    def breaker_known(self) -> bool:
        return self.grid_known or not self.has_breaker

    @property
    def islanded(self) -> bool:
        return any(not grid.get("closed", True) for grid in self.known([self.site.grid]).values())

    @property
    def on_a_live_grid(self) -> bool:
        """Whether the utility is seen to supply the site."""
        grids = self.trusted([self.site.grid]).values()
        return not self.islanded and any(not _shows_no_voltage(grid) or _carries_power(grid) for grid in grids)

    @cached_property
    def dead(self) -> bool:
        """Whether the site is seen to be without supply."""
        if any(map(_carries_power, self.snapshot.good(self.site.devices).values())):
            return False
        return bool(self._voltage_readings) and all(map(_shows_no_voltage, self._voltage_readings))

    @property
    def hz(self) -> float | None:
        """The site's own frequency. None if nothing measures it."""
        measured = [values["hz"] for values in self._voltage_readings if "hz" in values]
        return next(filter(None, measured), 0.0 if measured and self.dead else None)

    @cached_property
    def _voltage_readings(self) -> list[Values]:
        """The grid's meter may be on the utility's side of the breaker, so in an island the others go before it."""
        site = self.site
        # An inverter that has left the network may go on showing its last voltage.
        witnesses = [device for device in site.devices if device is not site.grid and device not in site.pvs]
        others = list(self.snapshot.good(witnesses).values())
        # A generator that is off line measures only itself, and so does an open feeder.
        others = [v for v in others if v.keys() & {"hz", "vm_pu"} and v.get("running", 1) and v.get("closed", 1)]
        own = [self.grid] if self.grid and self.grid.keys() & {"hz", "vm_pu"} else []
        return (others or own) if self.islanded else own + others


def _shows_no_voltage(values: Values) -> bool:
    return values.get("hz") == 0 or values.get("vm_pu", 1) < DEAD_PU


def _carries_power(values: Values) -> bool:
    return abs(injected_kva(values).real) > DEAD_KW
