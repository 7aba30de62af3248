"""The plant as the controller believes it to be: the last poll, and what earlier ones add to it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Literal

from adapters.field.snapshot import Reading, Snapshot
from config.devices.device import Device
from config.devices.grid import Grid
from config.devices.points import Values, injected_kva
from config.site.site import Site
from optimizer.command import Arrangement

Condition = Literal["lost", "frozen", "local", "tripped", "failed_start", "stuck", "ignores_writes", "out_of_service"]
# Less than these is a meter's noise on a dead network.
DEAD_PU, DEAD_KW = 0.1, 0.1
# Less than one, since polls come unevenly.
SETTLING_POLLS = 0.8


@dataclass(frozen=True)
class View:
    site: Site
    snapshot: Snapshot
    conditions: Mapping[str, Condition]
    # Each device's last good reading, however old.
    last_good: Mapping[str, Reading]
    # The connections whose breakers are read. Any other is taken never to open.
    breakers_read: frozenset[str]
    # The site, cut to each part of its network as the breakers stand.
    site_parts: tuple[Site, ...]

    @cached_property
    def parts(self) -> list["View"]:
        """Each part of the network is connected, islanded or dead by itself."""
        return [self.within(part) for part in self.site_parts] if len(self.site_parts) > 1 else [self]

    def part_with(self, name: str) -> "View":
        return next(part for part in self.parts if any(device.name == name for device in part.site.devices))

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

    def has_settled_since(self, switched: datetime) -> bool:
        """A breaker shows at once that it has moved, and the meters only later. A cycle's extra polls come too soon."""
        return abs((self.snapshot.time - switched).total_seconds()) >= SETTLING_POLLS * self.site.control.poll_seconds

    @property
    def grids_read(self) -> bool:
        """Every connection, at this poll."""
        return all(self.snapshot.of(grid) for grid in self.site.grids)

    @property
    def grids_known(self) -> bool:
        return len(self.trusted(self.site.grids)) == len(self.site.grids)

    @property
    def breakers_known(self) -> bool:
        return all(self.trusted([grid]) for grid in self.site.grids if grid.name in self.breakers_read)

    @cached_property
    def closed_grids(self) -> list[Grid]:
        """As last seen."""
        known = self.known(self.site.grids)
        return [grid for grid in self.site.grids if known.get(grid.name, {}).get("closed", True)]

    @property
    def islanded(self) -> bool:
        """No connection is closed. An off-grid site always is."""
        return not self.closed_grids

    @property
    def lost_grids(self) -> frozenset[str]:
        """The connections that are open while another is closed."""
        return frozenset(grid.name for grid in self.site.grids if not self.islanded and grid not in self.closed_grids)

    @cached_property
    def open_breakers(self) -> frozenset[str]:
        return open_breakers(self.site, self.last_good)

    @cached_property
    def arrangement(self) -> Arrangement:
        islands = [] if self.islanded else [part.site for part in self.parts if part.islanded]
        cut_off = frozenset(device.name for island in islands for device in island.devices)
        return Arrangement(self.lost_grids, self.open_breakers, cut_off)

    @cached_property
    def unsupplied(self) -> frozenset[str]:
        """The devices in dead parts of the network."""
        return frozenset(device.name for part in self.parts if part.dead for device in part.site.devices)

    @property
    def live_grids(self) -> list[Grid]:
        """Those that are seen to supply the site."""
        trusted = self.trusted(self.closed_grids)
        live = {name for name, values in trusted.items() if not _shows_no_voltage(values) or _carries_power(values)}
        return [grid for grid in self.closed_grids if grid.name in live]

    @cached_property
    def dead(self) -> bool:
        """Whether the site is seen to be without supply."""
        if any(map(_carries_power, self.snapshot.good(self.site.devices).values())):
            return False
        if self._voltage_readings or self.site.grids:
            return bool(self._voltage_readings) and all(map(_shows_no_voltage, self._voltage_readings))
        formers = (self.snapshot.of(device) or {} for device in self.site.devices if device.droop)
        return not any(values.get("running", 1) for values in formers)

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
        apart = {device.name for device in (*site.grids, *site.curtailables, *site.breakers)}
        others = list(self.snapshot.good(device for device in site.devices if device.name not in apart).values())
        # A generator that is off line measures only itself, and so does an open feeder.
        others = [v for v in others if v.keys() & {"hz", "vm_pu"} and v.get("running", 1) and v.get("closed", 1)]
        others += [v for v in self.snapshot.good(site.dividing_breakers).values() if v.keys() & {"hz", "vm_pu"}]
        own = {name: v for name, v in self.snapshot.good(site.grids).items() if v.keys() & {"hz", "vm_pu"}}
        if self.islanded:
            return others or list(own.values())
        return [values for name, values in own.items() if name not in self.lost_grids] + others

    def within(self, part: Site) -> "View":
        names = {device.name for device in part.devices}
        readings = {name: reading for name, reading in self.snapshot.readings.items() if name in names}
        conditions = {name: condition for name, condition in self.conditions.items() if name in names}
        snapshot = replace(self.snapshot, readings=readings)
        return replace(self, site=part, snapshot=snapshot, conditions=conditions, site_parts=(part,))


def open_breakers(site: Site, last_good: Mapping[str, Reading]) -> frozenset[str]:
    """Of those that divide the network, as last seen. One that has never been read stands as it normally does."""
    shown = {name: reading.values or {} for name, reading in last_good.items()}
    return frozenset(b.name for b in site.dividing_breakers if not shown.get(b.name, {}).get("closed", not b.is_tie))


def _shows_no_voltage(values: Values) -> bool:
    return values.get("hz") == 0 or values.get("vm_pu", 1) < DEAD_PU


def _carries_power(values: Values) -> bool:
    return abs(injected_kva(values).real) > DEAD_KW
