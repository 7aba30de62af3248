"""The driver of a device that a register map describes."""

from dataclasses import dataclass

from adapters.field.modbus.codec import decode, encode
from adapters.field.modbus.link import Connection
from config.devices.tap_changer import PULSES
from config.register import Register, Table
from config.register_map import RegisterMap

# These act when written. A device may well refuse to have them read.
WRITE_ONLY = (*PULSES, "heartbeat")


@dataclass
class _Block:
    table: Table
    address: int
    end: int
    points: dict[str, Register]


class MappedDriver:
    def __init__(self, connection: Connection, unit: int, registers: RegisterMap) -> None:
        self._connection, self._unit, self._map, self._points = connection, unit, registers, registers.points
        self._blocks = _blocks(registers)
        self._words: dict[str, list[int]] = {}

    def read(self) -> dict[str, float | None]:
        for block in self._blocks:
            words = self._connection.read(self._unit, block.table, block.address, block.end - block.address)
            for name, point in block.points.items():
                self._words[name] = words[point.address - block.address : point.end - block.address]
        return self.last_read()

    def last_read(self) -> dict[str, float | None]:
        return {name: decode(self._points[name], words) for name, words in self._words.items()}

    def with_words_swapped(self) -> dict[str, float | None]:
        """What the last read would have given with the other word order."""
        points = {name: self._points[name] for name in self._words}
        return {name: decode(point, self._words[name][::-1]) for name, point in points.items() if point.words > 1}

    def takes(self, name: str) -> bool:
        return name in self._points

    def settings(self) -> dict[str, float]:
        return {}

    def holds(self, name: str, value: float) -> bool:
        point, words = self._points[name], self._words.get(name)
        return words is not None and decode(point, words) == decode(point, encode(point, value))

    def is_volatile(self, name: str) -> bool:
        return self._points[name].volatile

    def write(self, name: str, value: float) -> None:
        point = self._points[name]
        if name == "heartbeat" and point.type == "bit":
            value %= 2
        # Another bit of the same register may have been written since the poll.
        present = self._read(point) if point.bit is not None else [0]
        words = encode(point, value, present)
        self._connection.write(self._unit, point.table, point.address, words, self._map.single_writes)
        if name not in WRITE_ONLY:
            self._words[name] = self._read(point)

    def _read(self, point: Register) -> list[int]:
        return self._connection.read(self._unit, point.table, point.address, point.words)


def _blocks(registers: RegisterMap) -> list[_Block]:
    """Neighbouring points are read in one request, and no value is ever split between two."""
    blocks: list[_Block] = []
    for name, point in sorted(registers.points.items(), key=lambda item: (item[1].table, item[1].address)):
        if name in WRITE_ONLY:
            continue
        last = blocks[-1] if blocks else None
        if (
            last is None
            or last.table != point.table
            or point.address - last.end > registers.largest_gap
            or point.end - last.address > registers.most_registers_a_read
        ):
            last = _Block(point.table, point.address, point.end, {})
            blocks.append(last)
        last.points[name], last.end = point, point.end
    return blocks
