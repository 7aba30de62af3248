"""Serves the simulated plant over Modbus, one server for each link, with the faults of the wire."""

import asyncio
import threading
from collections.abc import Coroutine, Mapping, Sequence
from typing import Any, Protocol, TypeVar

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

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
from config.register_map import RegisterMap, Table
from config.site import Site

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
SINGLE_WRITES = (5, 6)
SILENT = {"silence", "reboot"}
Result = TypeVar("Result")


class Bank(Protocol):
    def read(self, table: Table, address: int, count: int) -> list[int] | ExcCodes: ...

    def write(self, table: Table, address: int, words: Sequence[int]) -> ExcCodes | None: ...


class Units:
    """The devices behind one link, in the form of a pymodbus data store."""

    def __init__(self, site: Site, maps: Mapping[str, RegisterMap], plant: Plant, link: Link) -> None:
        self._plant, self._link = plant, link
        here = [(d, d.modbus) for d in site.devices if d.modbus and d.modbus.link == link.name]
        self._names = {address.unit: device.name for device, address in here}
        self._banks = {address.unit: _bank(plant, device, address, maps) for device, address in here}
        self._echo: list[int] = []

    async def async_getValues(self, unit: int, function: int, address: int, count: int = 1) -> list[int] | ExcCodes:  # noqa: N802
        if function in SINGLE_WRITES:  # pymodbus reads what it has just written, for the reply
            return self._echo
        return await self._refusal(unit, function) or self._banks[unit].read(TABLES[function], address, count)

    async def async_setValues(self, unit: int, function: int, address: int, values: list[int]) -> ExcCodes | None:  # noqa: N802
        refusal = await self._refusal(unit, function)
        self._echo = values
        return refusal or self._banks[unit].write(TABLES[function], address, [int(value) for value in values])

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


class Servers:
    def __init__(self, site: Site, maps: Mapping[str, RegisterMap], plant: Plant) -> None:
        self._site, self._maps, self._plant = site, maps, plant
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="simulator", daemon=True)
        self._servers: list[ModbusTcpServer] = []
        # For each simulated link; they differ from the site's where it gives port 0.
        self.ports: dict[str, int] = {}

    def __enter__(self) -> "Servers":
        self._thread.start()
        try:
            for i, link in enumerate(self._site.links):
                if link.name not in self._site.simulation.real_links:
                    self._wait_for(self._serve(i, link))
        except SettingError:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._wait_for(self._shut_down())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _wait_for(self, work: Coroutine[Any, Any, Result]) -> Result:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _shut_down(self) -> None:
        for server in self._servers:
            await server.shutdown()  # type: ignore[no-untyped-call]
        late_replies = asyncio.all_tasks() - {asyncio.current_task()}
        for task in late_replies:
            task.cancel()
        await asyncio.gather(*late_replies, return_exceptions=True)

    async def _serve(self, number: int, link: Link) -> None:
        if link.kind not in ("tcp", "rtu-over-tcp") or not is_loopback(link.host):
            cause = (
                "the simulator serves only loopback, over tcp or rtu-over-tcp; name real links in simulation.real_links"
            )
            raise SettingError(("link", number), cause)
        units = Units(self._site, self._maps, self._plant, link)
        framer = FramerType.SOCKET if link.kind == "tcp" else FramerType.RTU
        server = ModbusTcpServer(
            SimDevice(0, SimData(0)), address=(link.host, link.port), framer=framer, trace_packet=units.on_the_wire
        )
        # pymodbus's own stores hold fixed words, and cannot compute them on demand.
        server.context = units  # type: ignore[assignment]
        try:
            await server.serve_forever(background=True)
        except RuntimeError:
            cause = f"cannot listen on {link.place}; is a simulator running already?"
            raise SettingError(("link", number, "port"), cause) from None
        self._servers.append(server)
        listener: Any = server.transport
        self.ports[link.name] = listener.sockets[0].getsockname()[1]
