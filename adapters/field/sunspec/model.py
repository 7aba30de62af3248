"""Discovery, and one model of a device: read whole, so that values and scale factors belong together."""

from collections.abc import Iterable
from dataclasses import dataclass

from adapters.field.modbus.codec import OutOfRangeError, decode, encode
from adapters.field.modbus.link import Connection, RefusedError
from adapters.field.sunspec.layout import END_ID, MARKER, layout

BASE_ADDRESSES = (40000, 0, 50000)
MOST_MODELS = 100
MOST_REGISTERS_A_READ = 125
COUNTS = ("NPt", "NCrv", "NCtl")
MOST_REPEATS = 32


@dataclass(frozen=True)
class Found:
    model_id: int
    address: int
    length: int


def discover(connection: Connection, unit: int) -> list[Found]:
    address = _first_model(connection, unit)
    found: list[Found] = []
    while len(found) < MOST_MODELS and address < 65535:
        try:
            model_id, length = connection.read(unit, "holding", address, 2)
        except RefusedError:
            # Some devices leave out the end marker's length. Any other refusal must not pass for the end.
            if connection.read(unit, "holding", address, 1) != [END_ID]:
                raise
            break
        if model_id in (END_ID, 0) or address + length + 2 > 65536:
            break
        found.append(Found(model_id, address, length))
        address += length + 2
    return found


def _first_model(connection: Connection, unit: int) -> int:
    why = ""
    for base in BASE_ADDRESSES:
        try:
            if connection.read(unit, "holding", base, 2) == MARKER:
                return base + 2
        except RefusedError as error:
            why = why or f": {error}"
    raise RefusedError(f"no SunSpec marker at 40000, 0 or 50000{why}")


class Model:
    def __init__(self, connection: Connection, unit: int, found: Found) -> None:
        self._connection, self._unit, self._found = connection, unit, found
        self._fields = layout(found.model_id, found.address, {})
        self._words: list[int] = []
        self.read()
        if counts := {name: min(int(self.get(name) or 0), MOST_REPEATS) for name in COUNTS if name in self._fields}:
            self._fields = layout(found.model_id, found.address, counts)

    @property
    def id(self) -> int:
        return self._found.model_id

    def read(self) -> None:
        """In one request. Only 701 and long curves need more, and 701 has only text beyond the first."""
        found, words = self._found, []
        size = min(found.length + 2, MOST_REGISTERS_A_READ) if found.model_id == 701 else found.length + 2
        for first in range(0, size, MOST_REGISTERS_A_READ):
            count = min(size - first, MOST_REGISTERS_A_READ)
            words += self._connection.read(self._unit, "holding", found.address + first, count)
        if words[:2] != [found.model_id, found.length]:
            raise RefusedError(f"model {found.model_id} is no longer at register {found.address}")
        self._words = words

    def get(self, name: str) -> float | None:
        """Scaled. None if the device does not implement it."""
        field, words = self._fields.get(name), self._words_of(name)
        if field is None or field.point is None or len(words) < field.size:
            return None
        raw, scale = decode(field.point, words), self._scale(name)
        return None if raw is None or scale is None else raw * scale

    def first_of(self, names: Iterable[str]) -> float | None:
        return next((value for value in map(self.get, names) if value is not None), None)

    def text(self, name: str) -> str:
        return b"".join(word.to_bytes(2) for word in self._words_of(name)).split(b"\0")[0].decode(errors="replace")

    def holds(self, name: str, value: float) -> bool:
        return self._words_of(name) == self._encoded(name, value)

    def write(self, name: str, value: float) -> None:
        words = self._encoded(name, value)
        self._connection.write(self._unit, "holding", self._fields[name].address, words)

    def _words_of(self, name: str) -> list[int]:
        field = self._fields.get(name)
        return self._words[field.address - self._found.address :][: field.size] if field else []

    def _scale(self, name: str) -> float | None:
        factor = self._fields[name].factor
        exponent = 0 if factor is None else self.get(factor)
        return None if exponent is None or abs(exponent) > 10 else 10.0**exponent

    def _encoded(self, name: str, value: float) -> list[int]:
        field = self._fields.get(name)
        if field is None or field.point is None or (scale := self._scale(name)) is None:
            raise OutOfRangeError(f"model {self.id} of this device does not implement {name}")
        return encode(field.point, value / scale)
