"""Links, device addresses and register maps."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from config.errors import SettingError
from config.settings import FileName, Name, Number, Settings


class Link(Settings):
    """One Modbus TCP connection, shared by the units behind it."""

    name: Name
    host: str = Field(min_length=1, max_length=253)
    port: int = Field(default=502, ge=0, le=65535)
    timeout_seconds: float = Field(default=1.0, gt=0, le=30)


class Address(Settings):
    """Where a device answers, and the file that maps its registers."""

    link: Name
    unit: int = Field(ge=1, le=255)
    map: FileName


class Point(Settings):
    """One value in a device's registers: `value = raw * scale`, high word first."""

    table: Literal["holding", "input"]
    address: int = Field(ge=0, le=65535)
    type: Literal["int16", "uint16", "int32", "uint32", "float32"]
    scale: Number = 1.0

    @property
    def words(self) -> int:
        return 1 if self.type.endswith("16") else 2

    @property
    def end(self) -> int:
        return self.address + self.words

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale == 0:
            raise SettingError(("scale",), "must not be 0")
        if self.end > 65536:
            raise SettingError(("address",), "the value runs past the last register, 65535")
        return self


class RegisterMap(Settings):
    format: Literal[1] = 1
    points: dict[str, Point]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for (earlier, first), (name, second) in pairwise(self.in_address_order()):
            if first.table == second.table and second.address < first.end:
                raise SettingError(("points", name), f"overlaps {earlier} at register {second.address}")
        return self

    def in_address_order(self) -> list[tuple[str, Point]]:
        return sorted(self.points.items(), key=lambda item: (item[1].table, item[1].address))
