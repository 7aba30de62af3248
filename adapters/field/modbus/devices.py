"""All of a site's devices: a poll in, setpoints out. The links work side by side."""

from collections.abc import Mapping
from typing import Any

from adapters.clock import Clock
from adapters.field.modbus.device import Audit, RemoteDevice, Result
from adapters.field.modbus.driver import Driver
from adapters.field.modbus.lane import Lane
from adapters.field.modbus.link import Connection
from adapters.field.modbus.mapped import MappedDriver
from adapters.field.snapshot import (
    BatteryValues,
    FlexibleValues,
    GeneratorValues,
    GridValues,
    LoadValues,
    MeterValues,
    PvValues,
    Snapshot,
    TapValues,
)
from adapters.field.sunspec.battery import BatteryDriver
from adapters.field.sunspec.inverter import InverterDriver
from adapters.field.sunspec.meter import MeterDriver
from adapters.files.site_file import SiteFiles
from config.devices.battery import Battery
from config.devices.device import Device
from config.devices.flexible_load import FlexibleLoad
from config.devices.generator import Generator
from config.devices.grid import Grid
from config.devices.load import Load
from config.devices.meter import Meter
from config.devices.pv import Pv
from config.devices.tap_changer import TapChanger
from config.modbus import Address
from config.register import Table

VALUES: dict[type[Device], Any] = {
    Grid: GridValues,
    Generator: GeneratorValues,
    Pv: PvValues,
    TapChanger: TapValues,
    Battery: BatteryValues,
    Load: LoadValues,
    FlexibleLoad: FlexibleValues,
    Meter: MeterValues,
}


class Devices:
    def __init__(self, files: SiteFiles, clock: Clock) -> None:
        site, maps = files.site, files.register_maps()

        def driver(device: Device, connection: Connection, address: Address) -> Driver:
            if not address.sunspec:
                return MappedDriver(connection, address.unit, maps[device.name])
            if isinstance(device, Pv):
                return InverterDriver(connection, address, device, site, files.network)
            if isinstance(device, Battery):
                return BatteryDriver(connection, address, device, site.control.watchdog_seconds)
            return MeterDriver(connection, address)

        self._clock, self._lanes, self._links = clock, [], [link.name for link in site.links]
        refresh_seconds = site.control.watchdog_seconds / 4
        for link in site.links:
            connection = Connection(link, files.folder)
            devices = [
                RemoteDevice(d.name, VALUES[type(d)], driver(d, connection, d.modbus), clock, refresh_seconds)
                for d in site.devices
                if d.modbus and d.modbus.link == link.name
            ]
            self._lanes.append(Lane(link, connection, devices, clock))
        self.drivers = {name: device.driver for lane in self._lanes for name, device in lane.devices.items()}

    def takes(self, device: str, point: str) -> bool:
        return self.drivers[device].takes(point)

    def poll(self) -> Snapshot:
        time = self._clock.now()
        for lane in self._lanes:
            lane.start_poll()
        return Snapshot(time, {name: reading for lane in self._lanes for name, reading in lane.finish_poll().items()})

    def read_all(self) -> Snapshot:
        """Asks every device in turn, however many are silent. Only while no poll is under way."""
        devices = [device for lane in self._lanes for device in lane.devices.values()]
        return Snapshot(self._clock.now(), {device.name: device.read() for device in devices})

    def write(self, setpoints: Mapping[str, Mapping[str, float]], audit: Audit) -> dict[str, Result | None]:
        """In the order given, on each link. Returns each device's failure, or None."""
        for lane in self._lanes:
            lane.start_writes({name: values for name, values in setpoints.items() if name in lane.devices}, audit)
        for lane in self._lanes:
            lane.finish_writes()
        return {name: failure for lane in self._lanes for name, failure in list(lane.failures.items())}

    def read_registers(self, link: str, unit: int, table: Table, address: int, count: int) -> list[int]:
        return self._lanes[self._links.index(link)].read_registers(unit, table, address, count)

    def probe_silent(self) -> None:
        for lane in self._lanes:
            lane.probe()

    def wait_until_idle(self) -> None:
        for lane in self._lanes:
            lane.wait_until_idle()

    def close(self) -> None:
        for lane in self._lanes:
            lane.close()
