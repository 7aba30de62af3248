"""Where each point of a SunSpec model lies."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from config.register import Register

MARKER = [0x5375, 0x6E53]  # "SunS"
END_ID = 0xFFFF
PLAIN_TYPES = {"sunssf": "int16", "pad": "int16", "count": "uint16"}


@dataclass(frozen=True)
class Field:
    # With its wire address, and the mark for "not implemented". None for text.
    point: Register | None
    address: int
    size: int
    # The name of its scale factor.
    factor: str | None
    writable: bool


@cache
def definition(model_id: int) -> Any:
    """None for a model that the SunSpec Alliance has not published."""
    file = files("sunspec2") / "models" / "json" / f"model_{model_id}.json"
    return json.loads(file.read_text(encoding="utf-8"))["group"] if file.is_file() else None


def layout(model_id: int, start: int, counts: Mapping[str, int]) -> dict[str, Field]:
    """By name, as `W` or `Crv.2.Pt.1.V`. A group is repeated as `counts` says, and left out if it does not say."""
    fields: dict[str, Field] = {}

    def place(group: Any, prefix: str, address: int) -> int:
        for point in group.get("points", []):
            factor, writable = point.get("sf"), point.get("access") == "RW"
            fields[prefix + point["name"]] = Field(_point(point, address), address, point["size"], factor, writable)
            address += point["size"]
        for inner in group.get("groups", []):
            for number in range(counts.get(inner["count"] or inner["name"], 0) if "count" in inner else 1):
                address = place(inner, f"{prefix}{inner['name']}.{number + 1}.", address)
        return address

    place(definition(model_id), "", start)
    return fields


def _point(declared: Any, address: int) -> Register | None:
    kind, bits = PLAIN_TYPES.get(declared["type"], declared["type"]), 16 * declared["size"]
    if kind.startswith(("enum", "bitfield", "acc")):
        kind = f"uint{bits}"
    if not kind.startswith(("int", "uint", "float")) or address + declared["size"] > 65536:
        return None
    marks = [] if kind.startswith("float") else [2 ** (bits - 1) if kind.startswith("int") else 2**bits - 1]
    return Register.model_validate({"table": "holding", "address": address, "type": kind, "not_available": marks})
