"""Where one number lies in a device's registers, and how it is coded."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from config.errors import SettingError
from config.settings import Number, Settings

Table = Literal["coil", "discrete", "holding", "input"]
Order = Literal["big", "little"]
# The first digit of a classic reference such as 40001.
TABLES: dict[str, Table] = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
BIT_TABLES = ("coil", "discrete")
WRITABLE_TABLES = ("coil", "holding")


def _code(key: Any) -> Any:
    """TOML's keys are text, and manuals give codes in hexadecimal as often as not."""
    return int(key, 16) if isinstance(key, str) and re.fullmatch(r"0[xX][0-9a-fA-F]+", key) else key


Code = Annotated[int, Field(strict=False), BeforeValidator(_code)]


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
    enum: dict[Code, Number] | None = None
    # The meaning of those others, if they have one.
    otherwise: Number | None = None
    # It means 1 above this value, and 0 at or below it.
    above: Number | None = None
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
        if "events" in keys or "value" in keys:
            keys.setdefault("type", "uint16")
        return keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale == 0:
            raise SettingError(("scale",), "must not be 0")
        if self.otherwise is not None and self.enum is None:
            raise SettingError(("otherwise",), "needs an enum")
        if self.above is not None and self.enum is not None:
            raise SettingError(("above",), "give this or enum, not both")
        if self.end > 65536:
            raise SettingError(("address",), "the value runs past the last register, 65535")
        if self.table in BIT_TABLES and (self.type != "bit" or self.bit is not None):
            raise SettingError(("table",), f"a {self.table} is one bit, and takes no other type and no bit number")
        if self.table not in BIT_TABLES and (self.type == "bit") != (self.bit is not None):
            raise SettingError(("bit",), 'a bit of a register needs its number, and no type other than "bit"')
        return self
