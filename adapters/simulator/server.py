"""Serves the simulated plant over Modbus, one server for each link, with the faults of the wire."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Protocol

from pymodbus.constants import ExcCodes

from adapters.field.modbus.serving import ModbusServers
from adapters.loopback import is_loopback
from adapters.simulator.mapped_bank import MappedBank
from adapters.simulator.plant import Plant
from adapters.simulator.sunspec_devices import BatteryBank, MeterBank, PvBank
from config.devices.battery import Battery
from config.devices.device import Device
from config.devices.meter import Meter
from config.devices.pv import Pv
from config.errors import SettingError
from config.modbus import Address, Link
from config.register import Table
from config.register_map import RegisterMap
from config.site.site import Site

TABLES: dict[int, Table] = {
    1: "coil",
    2: "discrete",
    3: "holding",
    4: "input",
    5: "coil",
    6: "holding",
    15: "coil",
    16: "holding",
}
SILENT = {"silence", "reboot"}


class Bank(Protocol):
    def read(self, table: Table, address: int, count: int) -> list[int] | ExcCodes: ...

    def write(self, table: Table, address: int, words: Sequence[int]) -> ExcCodes | None: ...


class Units:
    """The devices behind one link."""

    def __init__(self, site: Site, maps: Mapping[str, RegisterMap], plant: Plant, link: Link) -> None:
        self._plant, self._link = plant, link
        here = [(d, d.modbus) for d in site.devices if d.modbus and d.modbus.link == link.name]
        self._names = {address.unit: device.name for device, address in here}
        self._banks = {address.unit: _bank(plant, device, address, maps) for device, address in here}

    async def read(self, unit: int, function: int, address: int, count: int) -> list[int] | ExcCodes:
        return await self._refusal(unit, function) or self._banks[unit].read(TABLES[function], address, count)

    async def write(self, unit: int, function: int, address: int, words: list[int]) -> ExcCodes | None:
        return await self._refusal(unit, function) or self._banks[unit].write(TABLES[function], address, words)

    def on_the_wire(self, sending: bool, frame: bytes) -> bytes:
        unit_at = 6 if self._link.kind == "tcp" else 0
        name = self._names.get(frame[unit_at]) if sending else None
        faults = self._plant.faults(name) if name else ()
        if SILENT.intersection(faults):
            return b""
        if "garbled_replies" in faults:
            return frame[: unit_at + 1] + bytes(byte ^ 0x5A for byte in frame[unit_at + 1 :])
        return frame

    async def _refusal(self, unit: int, function: int) -> ExcCodes | None:
        if unit not in self._names:
            return ExcCodes.GATEWAY_NO_RESPONSE
        faults = self._plant.faults(self._names[unit])
        if "late_replies" in faults:
            await asyncio.sleep(1.5 * self._link.timeout_seconds)
        if "exceptions" in faults or SILENT.intersection(faults):
            return ExcCodes.DEVICE_BUSY
        return None if function in TABLES else ExcCodes.ILLEGAL_FUNCTION


def _bank(plant: Plant, device: Device, address: Address, maps: Mapping[str, RegisterMap]) -> Bank:
    if address.sunspec and isinstance(device, Pv):
        return PvBank(plant, device, address)
    if address.sunspec and isinstance(device, Battery):
        return BatteryBank(plant, device, address)
    if address.sunspec and isinstance(device, Meter):
        return MeterBank(plant, device, address)
    return MappedBank(plant, device, maps[device.name])


@contextmanager
def serving(site: Site, maps: Mapping[str, RegisterMap], plant: Plant) -> Iterator[dict[str, int]]:
    """Gives each simulated link's port. It differs from the site's where that is 0."""
    with ModbusServers() as servers:
        ports = {}
        for number, link in enumerate(site.links):
            if link.name in site.simulation.real_links:
                continue
            if link.kind not in ("tcp", "rtu-over-tcp") or not is_loopback(link.host):
                cause = "the simulator serves only loopback, over tcp or rtu-over-tcp"
                raise SettingError(("link", number), f"{cause}; name real links in simulation.real_links")
            units = Units(site, maps, plant, link)
            if (port := servers.serve(units, link.host, link.port, link.kind != "tcp", units.on_the_wire)) is None:
                cause = f"cannot listen on {link.place}; is a simulator running already?"
                raise SettingError(("link", number, "port"), cause)
            ports[link.name] = port
        yield ports
