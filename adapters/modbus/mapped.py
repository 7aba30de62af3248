"""The driver of a device that a register map describes."""

from dataclasses import dataclass

from adapters.modbus.codec import decode, encode
from adapters.modbus.link import Connection
from config.modbus import Point, RegisterMap

MOST_REGISTERS_A_READ = 125


@dataclass
class _Block:
    table: str
    address: int
    end: int
    points: dict[str, Point]


class MappedDriver:
    def __init__(self, connection: Connection, unit: int, registers: RegisterMap) -> None:
        self._connection, self._unit, self._points = connection, unit, registers.points
        self._blocks = _blocks(registers)
        self._words: dict[str, list[int]] = {}

    def read(self) -> dict[str, float | None]:
        for block in self._blocks:
            words = self._connection.read(self._unit, block.table, block.address, block.end - block.address)
            for name, point in block.points.items():
                self._words[name] = words[point.address - block.address : point.end - block.address]
        return {name: decode(point, self._words[name]) for name, point in self._points.items()}

    def holds(self, name: str, value: float) -> bool:
        """Whether the device held this value, to the register's precision, when it was last read."""
        return self._words.get(name) == encode(self._points[name], value)

    def write(self, name: str, value: float) -> None:
        """Write, then read back."""
        point = self._points[name]
        self._connection.write(self._unit, point.address, encode(point, value))
        self._words[name] = self._connection.read(self._unit, point.table, point.address, point.words)


def _blocks(registers: RegisterMap) -> list[_Block]:
    """Neighbouring points are read in one request. A gap ends it, since many devices refuse unmapped registers."""
    blocks: list[_Block] = []
    for name, point in registers.in_address_order():
        last = blocks[-1] if blocks else None
        follows = last is not None and (last.table, last.end) == (point.table, point.address)
        if last is None or not follows or point.end - last.address > MOST_REGISTERS_A_READ:
            last = _Block(point.table, point.address, point.end, {})
            blocks.append(last)
        last.points[name], last.end = point, point.end
    return blocks
