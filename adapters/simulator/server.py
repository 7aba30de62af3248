"""Serves the simulated plant's registers over Modbus TCP, one server for each of the site's links."""

import asyncio
import ipaddress
import threading
from collections.abc import Coroutine, Mapping
from typing import Any, TypeVar

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from adapters.modbus.codec import OutOfRangeError, decode, encode
from adapters.simulator.plant import Plant
from config.devices.device import Device
from config.errors import SettingError
from config.modbus import Link, Point, RegisterMap
from config.site import Site

READ_INPUT_REGISTERS = 4
REGISTER_FUNCTIONS = (3, 4, 6, 16)
Result = TypeVar("Result")


class Servers:
    def __init__(self, site: Site, maps: Mapping[str, RegisterMap], plant: Plant) -> None:
        self._site, self._maps, self._plant = site, maps, plant
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="simulator", daemon=True)
        self._servers: list[ModbusTcpServer] = []
        # For each link; they differ from the site's where it gives port 0.
        self.ports: dict[str, int] = {}

    def __enter__(self) -> "Servers":
        self._thread.start()
        try:
            for i, link in enumerate(self._site.links):
                self._wait_for(self._serve(i, link))
        except SettingError:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for server in self._servers:
            self._wait_for(server.shutdown())  # type: ignore[no-untyped-call]
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _wait_for(self, work: Coroutine[Any, Any, Result]) -> Result:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _serve(self, number: int, link: Link) -> None:
        if not _is_loopback(link.host):
            raise SettingError(("link", number, "host"), f"the simulator serves only loopback, not {link.host}")
        units = [
            _Unit(self._plant, device, self._maps[device.name]).as_device(device.modbus.unit)
            for device in self._site.devices
            if device.modbus and device.modbus.link == link.name
        ]
        server = ModbusTcpServer(units, address=(link.host, link.port))
        try:
            await server.serve_forever(background=True)
        except RuntimeError:
            cause = f"cannot listen on {link.host}:{link.port}; is a simulator running already?"
            raise SettingError(("link", number, "port"), cause) from None
        self._servers.append(server)
        listener: Any = server.transport
        self.ports[link.name] = listener.sockets[0].getsockname()[1]


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class _Unit:
    def __init__(self, plant: Plant, device: Device, registers: RegisterMap) -> None:
        self._plant, self._device, self._points = plant, device, registers.points

    def as_device(self, unit: int) -> SimDevice:
        def table(name: str) -> list[SimData]:
            return [
                SimData(
                    point.address, point.words, datatype=DataType.REGISTERS, readonly=key not in self._device.setpoints
                )
                for key, point in self._points.items()
                if point.table == name
            ] or [SimData(0)]

        bits = [SimData(0, datatype=DataType.BITS)]
        return SimDevice(unit, (bits, bits, table("holding"), table("input")), action=self._access)

    async def _access(
        self, function: int, first: int, address: int, count: int, registers: list[int], written: Any
    ) -> ExcCodes | None:
        """pymodbus calls this before each access, with the words of a write or None."""
        if function not in REGISTER_FUNCTIONS:
            return ExcCodes.ILLEGAL_FUNCTION
        table = "input" if function == READ_INPUT_REGISTERS else "holding"
        touched = {
            name: point
            for name, point in self._points.items()
            if point.table == table and point.address < address + count and address < point.end
        }
        if written:
            return self._write(touched, address, written)
        values = self._plant.read(self._device.name)
        try:
            for name, point in touched.items():
                registers[point.address - first : point.end - first] = encode(point, values[name])
        except OutOfRangeError:
            return ExcCodes.DEVICE_FAILURE
        return None

    def _write(self, points: dict[str, Point], address: int, words: list[int]) -> ExcCodes | None:
        if sum(point.words for point in points.values()) != len(words):
            return ExcCodes.ILLEGAL_ADDRESS  # half of a 32-bit value
        decoded = {name: decode(p, words[p.address - address : p.end - address]) for name, p in points.items()}
        values = {name: value for name, value in decoded.items() if value is not None}
        if len(values) < len(decoded):
            return ExcCodes.ILLEGAL_VALUE
        self._plant.write(self._device.name, values)
        return None
