"""A simulated device's registers, as a chain of SunSpec models from 40000 on."""

import math
from collections.abc import Mapping, Sequence

from pymodbus.constants import ExcCodes

from adapters.field.modbus.codec import OutOfRangeError, decode, encode
from adapters.field.sunspec.layout import END_ID, MARKER, Field, layout
from adapters.simulator.plant import Plant
from config.register import Table

BASE = 40000
COUNTS = {"NPt": 4, "NCrv": 2, "NCtl": 2}
Key = tuple[int, str]


def exponent_for(largest: float) -> int:
    """The finest scale factor at which 16 bits hold `largest` and a little more."""
    return math.ceil(math.log10(1.2 * largest / 32767))


class SunSpecBank:
    """Holds each implemented point's value in SunSpec's units. Any other point reads as not implemented."""

    def __init__(self, plant: Plant, name: str, models: Mapping[int, Mapping[str, float]]) -> None:
        self._plant, self._name = plant, name
        self.values: dict[Key, float] = {}
        self._fields: dict[Key, Field] = {}
        self._blank = dict(enumerate(MARKER, BASE))
        for model_id, implemented in {1: {}, **models}.items():
            fields = layout(model_id, BASE + len(self._blank), COUNTS)
            length = sum(field.size for field in fields.values()) - 2
            fixed = {"ID": model_id, "L": length} | {count: COUNTS[count] for count in COUNTS if count in fields}
            self.values |= {(model_id, point): value for point, value in {**fixed, **implemented}.items()}
            self._fields |= {(model_id, point): field for point, field in fields.items()}
            for point, field in fields.items():
                text = {"Mn": "microgridd", "Md": "simulator", "SN": name}.get(point, "")
                self._blank |= dict(enumerate(_blank_words(field, text), field.address))
        self._blank |= dict(enumerate([END_ID, 0], BASE + len(self._blank)))
        self._rescaled = False

    def read(self, table: Table, address: int, count: int) -> list[int] | ExcCodes:
        if table != "holding" or address < BASE or address + count > BASE + len(self._blank):
            return ExcCodes.ILLEGAL_ADDRESS
        self._refresh()
        words = {register: self._blank[register] for register in range(address, address + count)}
        try:
            for key, value in self.values.items():
                field = self._fields[key]
                if field.point and address - field.size < field.address < address + count:
                    words.update(enumerate(encode(field.point, value / self._scale(key)), field.address))
        except OutOfRangeError:
            return ExcCodes.DEVICE_FAILURE
        return [words[register] for register in range(address, address + count)]

    def write(self, table: Table, address: int, words: Sequence[int]) -> ExcCodes | None:
        end = address + len(words)
        fields = {key: f for key, f in self._fields.items() if address <= f.address and f.address + f.size <= end}
        writable = all(field.writable and ".1." not in key[1][:6] for key, field in fields.items())
        if table != "holding" or not writable or sum(field.size for field in fields.values()) != len(words):
            return ExcCodes.ILLEGAL_ADDRESS
        self._refresh()
        if {"ignored_writes", "local_mode"} & set(self._plant.faults(self._name)):
            return None
        for key, field in fields.items():
            raw = decode(field.point, words[field.address - address :][: field.size]) if field.point else None
            if raw is not None:
                self.values[key] = raw * self._scale(key)
        self._written(set(fields))
        return None

    def _refresh(self) -> None:
        rescaled = "changed_scale_factors" in self._plant.faults(self._name)
        if rescaled != self._rescaled:
            for key in self.values:
                if key[1].endswith("_SF") and key[1].startswith(("W", "Var")):
                    self.values[key] += 1 if rescaled else -1
            self._rescaled = rescaled
        self._show(self._plant.read(self._name))

    def _scale(self, key: Key) -> float:
        factor = self._fields[key].factor
        return float(10 ** self.values.get((key[0], factor), 0)) if factor else 1.0

    def _show(self, device: Mapping[str, float]) -> None:
        """Put what the twin does into the values."""
        raise NotImplementedError

    def _written(self, keys: set[Key]) -> None:
        """Act on points that have just been written."""


def _blank_words(field: Field, text: str) -> list[int]:
    if field.point is None:
        data = text.encode()[: 2 * field.size].ljust(2 * field.size, b"\0")
    else:
        data = int(field.point.not_available[0] if field.point.not_available else 0x7FC00000).to_bytes(2 * field.size)
    return [int.from_bytes(data[i : i + 2]) for i in range(0, len(data), 2)]
