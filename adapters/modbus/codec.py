"""Between a value in engineering units and the 16-bit words of its registers."""

import math
import struct
from collections.abc import Sequence

from config.modbus import Point

FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


class OutOfRangeError(ValueError):
    """The register cannot hold the value. Writing it anyway would wrap around."""


def decode(point: Point, words: Sequence[int]) -> float | None:
    """None if the device marks the value as not available."""
    (raw,) = struct.unpack(FORMATS[point.type], struct.pack(f">{point.words}H", *words))
    return float(raw * point.scale) if math.isfinite(raw) else None


def encode(point: Point, value: float) -> list[int]:
    raw = value / point.scale
    try:
        packed = struct.pack(FORMATS[point.type], raw if point.type.startswith("float") else round(raw))
    except (struct.error, OverflowError, ValueError):
        raise OutOfRangeError(f"{value:g} does not fit a {point.type} with scale {point.scale:g}") from None
    return list(struct.unpack(f">{point.words}H", packed))
