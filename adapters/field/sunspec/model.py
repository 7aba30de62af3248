"""One model of a device. It is read whole where the device allows, so that values and scale factors belong together."""

from collections.abc import Iterable

from adapters.field.modbus.codec import OutOfRangeError, decode, encode
from adapters.field.modbus.link import Connection, RefusedError
from adapters.field.modbus.point_codec import LARGEST_EXPONENT
from adapters.field.modbus.registers import Registers, Span
from adapters.field.sunspec.discovery import Found
from adapters.field.sunspec.layout import layout
from config.register_map import RegisterMap

COUNTS = ("NPt", "NCrv", "NCtl")
MOST_REPEATS = 32
MODULES_MODEL, MODULES_HEAD_WORDS, MODULE_WORDS = 160, 8, 20


class Model:
    def __init__(self, connection: Connection, unit: int, found: Found, single_writes: bool = False) -> None:
        self._connection, self._unit, self._found, self._single_writes = connection, unit, found, single_writes
        # The published definition leaves the number of an inverter's inputs to the model's length.
        modules = (found.length - MODULES_HEAD_WORDS) // MODULE_WORDS if found.model_id == MODULES_MODEL else 0
        self._lay_out({"module": min(modules, MOST_REPEATS)})
        if counts := {name: min(int(self.get(name) or 0), MOST_REPEATS) for name in COUNTS if name in self._fields}:
            self._lay_out(counts)

    @property
    def id(self) -> int:
        return self._found.model_id

    def read(self) -> None:
        self._registers.poll()
        if self._words_of("ID") not in (None, [self.id]) or self._words_of("L") not in (None, [self._found.length]):
            raise RefusedError(f"model {self.id} has moved from register {self._found.address}")

    def get(self, name: str) -> float | None:
        """Scaled. None if the device does not implement it, or does not let it be read."""
        field, words = self._fields.get(name), self._words_of(name)
        if field is None or field.point is None or words is None:
            return None
        raw, scale = decode(field.point, words), self._scale(name)
        return None if raw is None or scale is None else raw * scale

    def first_of(self, names: Iterable[str]) -> float | None:
        return next((value for value in map(self.get, names) if value is not None), None)

    def text(self, name: str) -> str:
        data = b"".join(word.to_bytes(2) for word in self._words_of(name) or ())
        return data.split(b"\0")[0].decode(errors="replace")

    def has(self, name: str) -> bool:
        """Whether it lies within the model, and has its scale factor."""
        return name in self._spans and self._scale(name) is not None

    def refuses_to_show(self, name: str) -> bool:
        return self._spans.get(name) in self._registers.refused

    def holds(self, name: str, value: float) -> bool:
        return self._words_of(name) == self._encoded(name, value)

    def write(self, name: str, value: float) -> None:
        words = self._encoded(name, value)
        self._connection.write(self._unit, "holding", self._fields[name].address, words, self._single_writes)

    def _lay_out(self, counts: dict[str, int]) -> None:
        found = self._found
        self._fields = layout(found.model_id, found.address, counts)
        # Model 701 ends in long texts, which would take a second request.
        wanted = {name: field for name, field in self._fields.items() if field.point or found.model_id != 701}
        spans = {name: Span("", self._unit, "holding", f.address, f.address + f.size) for name, f in wanted.items()}
        self._spans = {name: span for name, span in spans.items() if span.end <= found.address + found.length + 2}
        self._registers = Registers({"": self._connection}, RegisterMap(), self._spans.values())
        self.read()

    def _words_of(self, name: str) -> list[int] | None:
        return self._registers.words.get(self._spans[name]) if name in self._spans else None

    def _scale(self, name: str) -> float | None:
        factor = self._fields[name].factor
        exponent = 0 if factor is None else self.get(factor)
        return None if exponent is None or abs(exponent) > LARGEST_EXPONENT else 10.0**exponent

    def _encoded(self, name: str, value: float) -> list[int]:
        field = self._fields.get(name)
        if field is None or field.point is None or (scale := self._scale(name)) is None:
            raise OutOfRangeError(f"model {self.id} of this device does not implement {name}")
        return encode(field.point, value / scale)
