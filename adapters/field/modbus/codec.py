"""Between a value in engineering units and the 16-bit words of its registers."""

import math
import struct
from collections.abc import Sequence

from config.register import Register

FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}


class OutOfRangeError(ValueError):
    """The register cannot hold the value. Writing it anyway would wrap around."""


def decode(point: Register, words: Sequence[int]) -> float | None:
    """None if the device marks the value as not available."""
    words = _reordered(point, words)
    if point.type == "bit":
        raw = pattern = words[0] >> (point.bit or 0) & 1
    else:
        packed = struct.pack(f">{point.words}H", *words)
        (raw,), pattern = struct.unpack(FORMATS[point.type], packed), int.from_bytes(packed)
    # Manuals give the mark either way: as -32768, or as 0x8000.
    if raw in point.not_available or pattern in point.not_available or not math.isfinite(raw):
        return None
    if point.enum is not None:
        return point.enum.get(raw, point.otherwise)
    value = float(point.sign * (raw * point.scale + point.offset))
    return value if point.above is None else float(value > point.above)


def encode(point: Register, value: float, present: Sequence[int] = (0,)) -> list[int]:
    """A bit keeps the others of its register as they are in `present`."""
    raw = (point.sign * value - point.offset) / point.scale
    if point.enum is not None:
        raw = next((raw for raw, meaning in point.enum.items() if meaning == value), math.nan)
    try:
        if point.type == "bit":
            mask, others = 1 << (point.bit or 0), _reordered(point, present)[0]
            return _reordered(point, [{0: others & ~mask, 1: others | mask}[round(raw)]])
        packed = struct.pack(FORMATS[point.type], raw if point.type.startswith("float") else round(raw))
    except (struct.error, OverflowError, ValueError, KeyError):
        raise OutOfRangeError(f"{value:g} does not fit this {point.type}") from None
    words = _reordered(point, struct.unpack(f">{point.words}H", packed))
    if decode(point, words) is None:
        raise OutOfRangeError(f"{value:g} would read as not available")
    return words


def _reordered(point: Register, words: Sequence[int]) -> list[int]:
    """To or from high word and high byte first; the change is its own inverse."""
    if point.byte_order == "little":
        words = [word >> 8 | (word & 0xFF) << 8 for word in words]
    return list(words if point.word_order == "big" else reversed(words))
