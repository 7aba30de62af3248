"""Follows a device's chain of SunSpec models, which in the field often ends badly."""

from dataclasses import dataclass

from adapters.field.modbus.link import DEVICE_BUSY, Connection, NoAnswerError, RefusedError
from adapters.field.sunspec.layout import END_ID, MARKER

BASE_ADDRESSES = (40000, 0, 50000)
MOST_MODELS = 100


@dataclass(frozen=True)
class Found:
    model_id: int
    address: int
    length: int


def discover(connection: Connection, unit: int) -> list[Found]:
    base = _base(connection, unit)
    address = base + len(MARKER)
    found: list[Found] = []
    while len(found) < MOST_MODELS and address < 65535:
        model_id, length = _header(connection, unit, base, address)
        if model_id in (END_ID, 0) or address + length + 2 > 65536:
            break
        found.append(Found(model_id, address, length))
        address += length + 2
    return found


def _base(connection: Connection, unit: int) -> int:
    why = ""
    for base in BASE_ADDRESSES:
        try:
            if connection.read(unit, "holding", base, 2) == MARKER:
                return base
        except RefusedError as error:
            why = why or f": {error}"
    raise RefusedError(f"no SunSpec marker at 40000, 0 or 50000{why}")


def _header(connection: Connection, unit: int, base: int, address: int) -> list[int]:
    """A chain may just stop. That is its end if the device fails there twice, and answers elsewhere each time."""
    for _ in range(2):
        try:
            return connection.read(unit, "holding", address, 2)
        except (NoAnswerError, RefusedError) as error:
            if isinstance(error, RefusedError) and error.code == DEVICE_BUSY:
                raise
            connection.read(unit, "holding", base, 2)
    return [END_ID, 0]
