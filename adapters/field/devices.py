"""All of a site's devices: a poll in, setpoints out. The links work side by side."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Protocol

from adapters.clock import Clock
from adapters.field.device import RemoteDevice
from adapters.field.lane import Lane
from adapters.field.modbus.driver import Driver
from adapters.field.modbus.link import Connection
from adapters.field.modbus.mapped import MappedDriver
from adapters.field.snapshot import Snapshot
from adapters.field.sunspec.drivers import sunspec_driver
from adapters.field.sunspec.inverter import BATTERY_KW
from adapters.field.upstream import UpstreamLoads
from adapters.field.wiring import Wiring, wirings_of
from adapters.field.writes import Audit, Failure
from adapters.files.site_file import SiteFiles
from config.devices.points import Values
from config.register import Table


class DeviceAccess(Protocol):
    """Devices on Modbus, or a backtest's."""

    # The grid connections whose breakers are read.
    breakers_read: frozenset[str]

    def poll(self) -> Snapshot: ...

    def write(self, setpoints: Mapping[str, Values], audit: Audit) -> dict[str, Failure | None]:
        """In the order given, on each link. Returns each device's failure, or None."""

    def release(self, names: Collection[str], audit: Audit) -> dict[str, Failure | None]: ...

    def probe_silent(self) -> None: ...

    def wait_until_idle(self) -> None: ...


class Devices:
    def __init__(self, files: SiteFiles, clock: Clock, polled_links: Collection[str] | None = None) -> None:
        site, wirings = files.site, wirings_of(files)
        self._clock, self._upstream = clock, UpstreamLoads(site)
        self._connections = {link.name: Connection(link, files.folder) for link in site.links}
        self.by_name = {wiring.device.name: self._remote(files, wiring, wirings) for wiring in wirings}
        maps = {grid.name: self.by_name[grid.name].wiring.layout.points for grid in site.grids}
        self.breakers_read = frozenset(name for name, points in maps.items() if "closed" in points)
        self._lanes = [
            Lane(link, self._connections[link.name], self._on_link(link.name), clock)
            for link in site.links
            if polled_links is None or link.name in polled_links
        ]
        # A hybrid inverter's limit is on what its array and its battery give together.
        self._battery_beside = {
            pv.device.name: battery.device.name
            for pv in wirings
            for battery in wirings
            if (pv.device.kind, battery.device.kind) == ("pv", "battery") and pv.shares_unit_with(battery)
        }

    def poll(self) -> Snapshot:
        time = self._clock.now()
        for lane in self._lanes:
            lane.start_poll()
        readings = {name: reading for lane in self._lanes for name, reading in lane.finish_poll().items()}
        return Snapshot(time, readings | self._upstream.readings(readings))

    def read_all(self) -> Snapshot:
        """Asks every device in turn, however many are silent. Only while no poll is under way."""
        return Snapshot(self._clock.now(), {name: device.read() for name, device in self.by_name.items()})

    def write(self, setpoints: Mapping[str, Values], audit: Audit) -> dict[str, Failure | None]:
        jobs, upstream = {}, self._upstream
        for name, values in setpoints.items():
            if (breaker := upstream.device_for(name)) != name:
                if orders := upstream.orders(name, values):
                    jobs[breaker] = partial(self.by_name[breaker].ensure, orders, audit)
                continue
            battery = setpoints.get(self._battery_beside.get(name, ""), {})
            beside = {BATTERY_KW: battery["ref_kw"]} if values and "ref_kw" in battery else {}
            jobs.setdefault(name, partial(self.by_name[name].ensure, {**values, **beside}, audit))
        failures = self._run(jobs)
        return {name: failures[device] for name in setpoints if (device := upstream.device_for(name)) in failures}

    def release(self, names: Collection[str], audit: Audit) -> dict[str, Failure | None]:
        return self._run({name: partial(self.by_name[name].release, audit) for name in names})

    def read_registers(self, link: str, unit: int, table: Table, address: int, count: int) -> list[int]:
        return self._connections[link].read(unit, table, address, count)

    def probe_silent(self) -> None:
        for lane in self._lanes:
            lane.probe()

    def wait_until_idle(self) -> None:
        for lane in self._lanes:
            lane.wait_until_idle()

    def close(self) -> None:
        for lane in self._lanes:
            lane.close()
        for connection in self._connections.values():
            connection.close()

    def _run(self, jobs: Mapping[str, Callable[[], Failure | None]]) -> dict[str, Failure | None]:
        for lane in self._lanes:
            lane.start_writes({name: job for name, job in jobs.items() if name in lane.devices})
        return {name: failure for lane in self._lanes for name, failure in lane.finish_writes().items()}

    def _on_link(self, link: str) -> list[RemoteDevice]:
        return [device for device in self.by_name.values() if device.wiring.address.link == link]

    def _remote(self, files: SiteFiles, wiring: Wiring, all_wirings: list[Wiring]) -> RemoteDevice:
        readers: list[Driver] = []
        if wiring.layout.sunspec:
            kinds_on_unit = {other.device.kind for other in all_wirings if other.shares_unit_with(wiring)}
            readers.append(sunspec_driver(self._connections[wiring.address.link], wiring, files, kinds_on_unit))
        if wiring.layout.points:
            readers.append(MappedDriver(wiring, self._connections, self._clock))
        return RemoteDevice(wiring, readers, readers[-1 if wiring.commanded_by_map else 0], self._clock)
