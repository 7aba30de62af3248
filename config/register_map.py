"""A register map, format 1: what a map file or a profile says of one device. It is data, and nothing in it is run."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from config.errors import KeyPath, SettingError
from config.register import WRITABLE_TABLES, Code, Register
from config.settings import Name, Number, Positive, Settings

Words = Annotated[list[Annotated[int, Field(ge=0, le=65535)]], Field(min_length=1, max_length=123)]
GivenIn = Literal["volts", "line_volts", "amps", "percent", "power_factor"]
# Real devices take up to 10 s to show what was written, and a poll has to come after that.
SETTLE_SECONDS = 12.0
MOST_TERMS, MOST_CONSTANTS = 30, 50


class MappedRegister(Register):
    # Where it is not on the device's own link or unit.
    link: Name | None = None
    unit: int | None = Field(default=None, ge=0, le=255)
    # Or on a unit that is so much higher than the device's own.
    unit_offset: int = Field(default=0, ge=-255, le=255)

    @property
    def width(self) -> int:
        """How many registers it takes."""
        return self.words

    def overlaps(self, other: "MappedRegister") -> bool:
        if (self.link, self.unit, self.unit_offset, self.table) != (
            other.link,
            other.unit,
            other.unit_offset,
            other.table,
        ):
            return False
        other_bits = self.bit is not None and other.bit is not None and self.bit != other.bit
        meet = self.address < other.address + other.width and other.address < self.address + self.width
        return meet and not other_bits

    def require_room_for(self, words: list[int], key: str) -> None:
        if self.table == "coil" and words not in ([0], [1]):
            raise SettingError((key,), "a coil takes one word, 0 or 1")
        if self.address + len(words) > 65536:
            raise SettingError((key,), "the words run past the last register, 65535")


class Term(MappedRegister):
    """One part of a sum. A setpoint is split equally among the terms that can take it."""

    # Holds a power of ten that multiplies the value.
    scale_factor: MappedRegister | None = None
    # It takes values of this sign, and is set to 0 for the others.
    only: Literal["positive", "negative"] | None = None


class MappedPoint(Term):
    plus: list[Term] = Field(default=[], max_length=MOST_TERMS)
    # Its enum gives 1, -1 or 0, and the point's own registers hold the magnitude.
    direction: MappedRegister | None = None
    given_in: GivenIn | None = None
    # For a measurement: what is read where the device refuses it, or marks it as not available.
    instead: Term | None = None
    # The rest is for setpoints. The smallest magnitude but 0 that the device accepts, as it is given.
    least: Positive | None = None
    write_only: bool = False
    read_back: Term | None = None
    settle_seconds: float = Field(default=SETTLE_SECONDS, ge=0, le=3600)
    repeat_seconds: float | None = Field(default=None, ge=0.1, le=3600)
    # For each value, the words that order it. They act when they are written, and are not kept.
    events: dict[Code, Words] | None = None

    @property
    def terms(self) -> list[Term]:
        return [self, *self.plus]

    @property
    def own_registers(self) -> list[MappedRegister]:
        """Those that hold its value, and are written if it is a setpoint."""
        return [*self.terms, *([self.direction] if self.direction else [])]

    @property
    def helping_registers(self) -> list[MappedRegister]:
        """Those that are only ever read."""
        others = [term for term in (self.read_back, self.instead) if term]
        return [*others, *(term.scale_factor for term in (*self.terms, *others) if term.scale_factor)]

    @property
    def readable(self) -> bool:
        """Whether its own registers may be read."""
        return not (self.write_only or self.read_back or self.events)

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        for key in ("plus", "direction", "given_in", "scale_factor", "least", "repeat_seconds", "volatile", "bit"):
            if self.events is not None and key in self.model_fields_set:
                raise SettingError((key,), "has no meaning beside events")
        if self.events is not None and set(self.events) != {0, 1}:
            raise SettingError(("events",), "needs the words for 0 and for 1, as in { 1 = [5], 0 = [6] }")
        for words in (self.events or {}).values():
            self.require_room_for(words, "events")
        if self.given_in == "power_factor" and (self.least or 0) > 1:
            raise SettingError(("least",), "a power factor is at most 1")
        if self.direction and not (self.direction.enum and set(self.direction.enum.values()) <= {1, 0, -1}):
            raise SettingError(("direction",), "needs an enum that gives 1, -1 or 0")
        if self.bit is not None and (self.write_only or self.read_back):
            raise SettingError(("bit",), "its register must be read to keep the other bits; use events")
        return self


class Constant(MappedRegister):
    """A fixed write: a value, or raw words that go in one request."""

    value: Number | Words
    write_only: bool = False

    @property
    def width(self) -> int:
        return len(self.value) if isinstance(self.value, list) else self.words

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if self.table not in WRITABLE_TABLES:
            raise SettingError(("table",), "only a holding register or a coil can be written")
        if self.bit is not None and (self.write_only or isinstance(self.value, list)):
            raise SettingError(("bit",), "takes a value of 0 or 1, in a register that can be read")
        if isinstance(self.value, list):
            self.require_room_for(self.value, "value")
        elif not self._fits(self.value):
            raise SettingError(("value",), f"{self.value:g} does not fit this {self.type}")
        return self

    def _fits(self, value: float) -> bool:
        if self.enum is not None:
            return value in self.enum.values()
        if self.type.startswith("float"):
            return True
        raw = (self.sign * value - self.offset) / self.scale
        bits = 1 if self.type == "bit" else 16 * self.words
        lowest = -(2 ** (bits - 1)) if self.type.startswith("int") else 0
        whole = math.isfinite(raw) and math.isclose(raw, round(raw), rel_tol=1e-12, abs_tol=1e-6)
        return whole and lowest <= round(raw) < lowest + 2**bits


class RegisterMap(Settings):
    format: Literal[1] = 1
    description: str = Field(default="", max_length=200)
    source: str = Field(default="", max_length=1000)
    # For devices that refuse long reads, allow reads across unmapped registers, or lack function 16.
    most_registers_a_read: int = Field(default=125, ge=4, le=125)
    largest_gap: int = Field(default=0, ge=0, le=120)
    one_value_a_read: bool = False
    single_writes: bool = False
    # SunSpec discovery finds what the points below leave out.
    sunspec: bool = False
    kw_sign: Literal[1, -1] = 1
    kvar_sign: Literal[1, -1] = 1
    # Some inverters apply a new limit only when its enable is written again, and others forbid that.
    repeat_enable: bool = False

    points: dict[str, MappedPoint] = Field(default_factory=dict, max_length=100)
    take_control: list[Constant] = Field(default=[], max_length=MOST_CONSTANTS)
    # None leaves it to the kind of device.
    release: list[Constant] | None = Field(default=None, max_length=MOST_CONSTANTS)

    def registers(self) -> Iterator[tuple[KeyPath, MappedRegister]]:
        """All that it names."""
        for name, point in self.points.items():
            yield from ((("points", name), register) for register in (*point.own_registers, *point.helping_registers))
        for key, constants in (("take_control", self.take_control), ("release", self.release or [])):
            yield from (((key, i), constant) for i, constant in enumerate(constants))

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in sorted(self.model_fields_set & {"kw_sign", "kvar_sign", "repeat_enable"}):
            if not self.sunspec:
                raise SettingError((key,), "has a meaning only with sunspec = true")
        in_order = sorted(self.points.items(), key=lambda item: item[1].address)
        for (earlier, first), (name, second) in combinations(in_order, 2):
            if first.overlaps(second) and not self._may_share(first, second):
                raise SettingError(("points", name), f"overlaps {earlier} at register {second.address}")
        return self

    def _may_share(self, first: MappedPoint, second: MappedPoint) -> bool:
        """One register may be read in two ways. And where each value is read alone, addresses only name them."""
        if first.address != second.address:
            return self.one_value_a_read
        return any(point.enum or point.above is not None or point.plus or point.events for point in (first, second))
