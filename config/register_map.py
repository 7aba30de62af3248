"""A register map file, format 1."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from config.errors import SettingError
from config.settings import Number, Settings

Table = Literal["coil", "discrete", "holding", "input"]
Order = Literal["big", "little"]
# The first digit of a classic reference such as 40001.
TABLES: dict[str, Table] = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
BIT_TABLES = ("coil", "discrete")
WRITABLE_TABLES = ("coil", "holding")


class Register(Settings):
    """One value in a device's registers: `value = sign * (raw * scale + offset)`."""

    table: Table
    address: int = Field(ge=0, le=65535)
    type: Literal["bit", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
    # Which bit of a register, from 0 for the lowest.
    bit: int | None = Field(default=None, ge=0, le=15)
    word_order: Order = "big"
    byte_order: Order = "big"
    scale: Number = 1.0
    offset: Number = 0.0
    sign: Literal[1, -1] = 1
    not_available: list[int | float] = Field(default_factory=list)
    # From each raw value to its meaning. Any other raw value is not available.
    enum: dict[Annotated[int, Field(strict=False)], Number] | None = None
    # The device forgets it, or times out, unless it is written again. Other setpoints may wear flash memory.
    volatile: bool = False

    @property
    def words(self) -> int:
        return 1 if self.type == "bit" else int(self.type[-2:]) // 16

    @property
    def end(self) -> int:
        return self.address + self.words

    @model_validator(mode="before")
    @classmethod
    def _from_reference(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        keys = dict(keys)
        if "reference" in keys:
            if "table" in keys or "address" in keys:
                raise SettingError(("reference",), "give either this, or table and address")
            digits = str(keys.pop("reference"))
            if not (digits.isdecimal() and len(digits) in (5, 6) and digits[0] in TABLES and int(digits[1:])):
                raise SettingError(("reference",), 'should be 5 or 6 digits, from 40001, 30001, 10001 or "00001" on')
            keys |= {"table": TABLES[digits[0]], "address": int(digits[1:]) - 1}
        if keys.get("table") in BIT_TABLES or "bit" in keys:
            keys.setdefault("type", "bit")
        return keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale == 0:
            raise SettingError(("scale",), "must not be 0")
        if self.end > 65536:
            raise SettingError(("address",), "the value runs past the last register, 65535")
        if self.table in BIT_TABLES and (self.type != "bit" or self.bit is not None):
            raise SettingError(("table",), f"a {self.table} is one bit, and takes no other type and no bit number")
        if self.table not in BIT_TABLES and (self.type == "bit") != (self.bit is not None):
            raise SettingError(("bit",), 'a bit of a register needs its number, and no type other than "bit"')
        return self


class RegisterMap(Settings):
    format: Literal[1] = 1
    # For devices that refuse long reads, allow reads across unmapped registers, or lack function 16.
    most_registers_a_read: int = Field(default=125, ge=4, le=125)
    largest_gap: int = Field(default=0, ge=0, le=120)
    single_writes: bool = False
    points: dict[str, Register]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for (earlier, first), (name, second) in pairwise(self.in_address_order()):
            other_bits = first.bit is not None and second.bit is not None and first.bit != second.bit
            if first.table == second.table and second.address < first.end and not other_bits:
                raise SettingError(("points", name), f"overlaps {earlier} at register {second.address}")
        return self

    def in_address_order(self) -> list[tuple[str, Register]]:
        return sorted(self.points.items(), key=lambda item: (item[1].table, item[1].address, item[1].bit or 0))
