"""A simulated device's registers, as a chain of SunSpec models from 40000 on."""

import math
from collections.abc import Mapping, Sequence

from pymodbus.constants import ExcCodes

from adapters.field.modbus.codec import OutOfRangeError, decode, encode
from adapters.field.modbus.registers import Span
from adapters.field.sunspec.layout import END_ID, MARKER, Field, layout
from adapters.field.wiring import Wiring
from adapters.simulator.plant import Plant
from config.modbus import USUAL_VOLTS

BASE = 40000
COUNTS = {"NPt": 4, "NCrv": 2, "NCtl": 2, "module": 4}
Key = tuple[int, str]
# For each model, the points that are implemented, with their first values.
Models = dict[int, dict[str, float]]


def exponent_for(largest: float) -> int:
    """The finest scale factor at which 16 bits hold `largest` and a little more."""
    return math.ceil(math.log10(1.2 * largest / 32767))


class Part:
    """One device's share of a unit's models."""

    def __init__(self, plant: Plant, wiring: Wiring) -> None:
        self._plant, self._wiring, self.name = plant, wiring, wiring.device.name
        self._nominal_volts = wiring.address.nominal_volts or USUAL_VOLTS

    def models(self) -> Models:
        raise NotImplementedError

    def show(self, values: dict[Key, float]) -> None:
        """Put what the twin does into the values."""
        raise NotImplementedError

    def act_on(self, keys: set[Key], values: dict[Key, float]) -> None:
        """These points have just been written."""

    def _read(self) -> Mapping[str, float]:
        return self._plant.read(self.name)

    def _watts(self, kw: float, reactive: bool = False) -> float:
        return 1000 * self._wiring.sunspec_sign(reactive) * kw


class SunSpecBank:
    """Holds each implemented point's value in SunSpec's units. Any other point reads as not implemented."""

    def __init__(self, plant: Plant, parts: Sequence[Part]) -> None:
        self._plant, self._parts = plant, parts
        models = dict(sorted(model for part in parts for model in part.models().items()))
        self._values: dict[Key, float] = {}
        self._fields: dict[Key, Field] = {}
        self._blank = dict(enumerate(MARKER, BASE))
        for model_id, implemented in {1: {}, **models}.items():
            fields = layout(model_id, BASE + len(self._blank), COUNTS)
            length = sum(field.size for field in fields.values()) - 2
            fixed = {"ID": model_id, "L": length} | {count: COUNTS[count] for count in COUNTS if count in fields}
            self._values |= {(model_id, point): value for point, value in {**fixed, **implemented}.items()}
            self._fields |= {(model_id, point): field for point, field in fields.items()}
            for point, field in fields.items():
                text = {"Mn": "microgridd", "Md": "simulator", "SN": parts[0].name}.get(point, "")
                self._blank |= dict(enumerate(_blank_words(field, text), field.address))
        self._blank |= dict(enumerate([END_ID, 0], BASE + len(self._blank)))
        self._rescaled = False

    def read(self, span: Span) -> list[int] | ExcCodes:
        table, address, count = span.table, span.address, span.end - span.address
        if table != "holding" or address < BASE or address + count > BASE + len(self._blank):
            return ExcCodes.ILLEGAL_ADDRESS
        self._refresh()
        words = {register: self._blank[register] for register in range(address, address + count)}
        try:
            for key, value in self._values.items():
                field = self._fields[key]
                if field.point and address - field.size < field.address < address + count:
                    words.update(enumerate(encode(field.point, value / self._scale(key)), field.address))
        except OutOfRangeError:
            return ExcCodes.DEVICE_FAILURE
        return [words[register] for register in range(address, address + count)]

    def write(self, span: Span, words: Sequence[int]) -> ExcCodes | None:
        table, address, end = span.table, span.address, span.end
        fields = {key: f for key, f in self._fields.items() if address <= f.address and f.address + f.size <= end}
        writable = all(field.writable and ".1." not in key[1][:6] for key, field in fields.items())
        if table != "holding" or not writable or sum(field.size for field in fields.values()) != len(words):
            return ExcCodes.ILLEGAL_ADDRESS
        self._refresh()
        if self._suffers("ignored_writes", "local_mode"):
            return None
        for key, field in fields.items():
            raw = decode(field.point, words[field.address - address :][: field.size]) if field.point else None
            if raw is not None:
                self._values[key] = raw * self._scale(key)
        for part in self._parts:
            part.act_on(set(fields), self._values)
        return None

    def _refresh(self) -> None:
        rescaled = self._suffers("changed_scale_factors")
        if rescaled != self._rescaled:
            for key in self._values:
                if key[1].endswith("_SF") and key[1].startswith(("W", "Var")):
                    self._values[key] += 1 if rescaled else -1
            self._rescaled = rescaled
        for part in self._parts:
            part.show(self._values)

    def _suffers(self, *kinds: str) -> bool:
        return self._plant.suffers([part.name for part in self._parts], *kinds)

    def _scale(self, key: Key) -> float:
        factor = self._fields[key].factor
        return float(10 ** self._values.get((key[0], factor), 0)) if factor else 1.0


def _blank_words(field: Field, text: str) -> list[int]:
    if field.point is None:
        data = text.encode()[: 2 * field.size].ljust(2 * field.size, b"\0")
    else:
        data = int(field.point.not_available[0] if field.point.not_available else 0x7FC00000).to_bytes(2 * field.size)
    return [int.from_bytes(data[i : i + 2]) for i in range(0, len(data), 2)]
