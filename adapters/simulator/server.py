"""Serves the simulated plant over Modbus, one server for each link, with the faults of the wire."""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol, TypeVar

from pymodbus.constants import ExcCodes

from adapters.field.modbus.registers import Span
from adapters.field.modbus.serving import ModbusServers
from adapters.field.wiring import Wiring
from adapters.loopback import is_loopback
from adapters.simulator.mapped_bank import MappedBank
from adapters.simulator.plant import Plant
from adapters.simulator.sunspec_bank import SunSpecBank
from adapters.simulator.sunspec_devices import parts_of
from config.errors import SettingError
from config.modbus import Link
from config.register import Table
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
SILENT = ("silence", "reboot")
Answer = TypeVar("Answer")


class Bank(Protocol):
    def read(self, span: Span) -> list[int] | ExcCodes: ...

    def write(self, span: Span, words: Sequence[int]) -> ExcCodes | None: ...


class Units:
    """The devices behind one link. On each unit, a map's registers go before SunSpec's."""

    def __init__(self, wirings: Sequence[Wiring], mapped: MappedBank, plant: Plant, link: Link) -> None:
        self._plant, self._link = plant, link
        self._names = {unit: names for (on, unit), names in mapped.names_by_unit().items() if on == link.name}
        self._banks: dict[int, list[Bank]] = {unit: [mapped] for unit in self._names}
        by_sunspec = [wiring for wiring in wirings if wiring.layout.sunspec and wiring.address.link == link.name]
        for unit in {wiring.address.unit for wiring in by_sunspec}:
            parts = parts_of(plant, [wiring for wiring in by_sunspec if wiring.address.unit == unit])
            self._banks.setdefault(unit, []).append(SunSpecBank(plant, parts))
            self._names.setdefault(unit, []).extend(part.name for part in parts)

    async def read(self, unit: int, function: int, address: int, count: int) -> list[int] | ExcCodes:
        span = Span(self._link.name, unit, TABLES[function], address, address + count)
        return await self._refusal(unit) or _first_answer(bank.read(span) for bank in self._banks[unit])

    async def write(self, unit: int, function: int, address: int, words: list[int]) -> ExcCodes | None:
        span = Span(self._link.name, unit, TABLES[function], address, address + len(words))
        return await self._refusal(unit) or _first_answer(bank.write(span, words) for bank in self._banks[unit])

    def on_the_wire(self, sending: bool, frame: bytes) -> bytes:
        unit_at = 6 if self._link.kind == "tcp" else 0
        if sending and self._suffers(frame[unit_at], *SILENT):
            return b""
        if sending and self._suffers(frame[unit_at], "garbled_replies"):
            return frame[: unit_at + 1] + bytes(byte ^ 0x5A for byte in frame[unit_at + 1 :])
        return frame

    async def _refusal(self, unit: int) -> ExcCodes | None:
        if unit not in self._names:
            return ExcCodes.GATEWAY_NO_RESPONSE
        busy = self._suffers(unit, "exceptions", *SILENT)
        if self._suffers(unit, "late_replies"):
            await asyncio.sleep(1.5 * self._link.timeout_seconds)
        return ExcCodes.DEVICE_BUSY if busy else None

    def _suffers(self, unit: int, *kinds: str) -> bool:
        return self._plant.suffers(self._names.get(unit, ()), *kinds)


def _first_answer(answers: Iterable[Answer | ExcCodes]) -> Answer | ExcCodes:
    return next((answer for answer in answers if answer != ExcCodes.ILLEGAL_ADDRESS), ExcCodes.ILLEGAL_ADDRESS)


@contextmanager
def serving(site: Site, wirings: Sequence[Wiring], plant: Plant) -> Iterator[dict[str, int]]:
    """Gives each simulated link's port. It differs from the site's where that is 0."""
    with ModbusServers() as servers:
        ports, mapped = {}, MappedBank(plant, wirings)
        for number, link in enumerate(site.links):
            if link.name in site.simulation.real_links:
                continue
            if link.kind not in ("tcp", "rtu-over-tcp") or not is_loopback(link.host):
                cause = "the simulator serves only loopback, over tcp or rtu-over-tcp"
                raise SettingError(("link", number), f"{cause}; name real links in simulation.real_links")
            units = Units(wirings, mapped, plant, link)
            if (port := servers.serve(units, link.host, link.port, link.kind != "tcp", units.on_the_wire)) is None:
                cause = f"cannot listen on {link.place}; is a simulator running already?"
                raise SettingError(("link", number, "port"), cause)
            ports[link.name] = port
        yield ports
