"""How to read one column of an exported time series."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator

DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal["point", "comma"]
Stamp = Literal["start", "end"]
# A column's name, and a value that it must have.
Condition = tuple[str, str]
# What loggers write where they have no reading.
NO_READING = (-9999, -9999.9, -9999.99, -99999, -999999)
KILO = {"": 1e-3, "k": 1.0, "m": 1e3}
HUNDREDTHS = r"c|ct|cts|cents?|(eur|us|euro) ?c(t|ents?)?|p|pence|gbx|rp|[o\u00f6\u00f8]re|snt|gr|\u00a2"


@dataclass(frozen=True)
class Unit:
    kind: Literal["power", "energy", "price"]
    # To kW, kWh, or a price per kWh.
    factor: float

    @classmethod
    def named(cls, text: str) -> "Unit":
        plain = text.strip(" []()").replace("GBp", "p").casefold()
        if found := re.fullmatch(r"([km]?)w(h?)", plain):
            return cls("energy" if found[2] else "power", KILO[found[1]])
        if found := re.fullmatch(r"([^/\d]{1,12}?)\.? ?/ ?([km]?)whr?", plain):
            return cls("price", (0.01 if re.fullmatch(HUNDREDTHS, found[1]) else 1) / KILO[found[2]])
        raise ValueError(f"unknown unit {text!r}; use W, kW, MW, Wh, kWh, MWh, or a price such as EUR/MWh or ct/kWh")


def conditions_of(where: Mapping[str, str | list[str]]) -> list[Condition]:
    """From each column's value, or list of values."""
    listed = {name: [values] if isinstance(values, str) else values for name, values in where.items()}
    return [(name, value) for name, values in listed.items() for value in values]


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; use a name such as Europe/Zurich") from None


UnitName = Annotated[str, AfterValidator(lambda text: Unit.named(text) and text)]
ZoneName = Annotated[str, AfterValidator(lambda name: zone_named(name).key)]


@dataclass(frozen=True)
class Timing:
    """What a file may leave unsaid about its times."""

    zone: ZoneInfo
    stamp: Stamp | None = None
    date_order: DateOrder | None = None
    # The stamps state offsets from UTC, but the logger's clock followed the zone.
    ignore_offsets: bool = False
    # For a typical year, whose columns of month and day come with no year, or with a different one for each month.
    year: int | None = None
