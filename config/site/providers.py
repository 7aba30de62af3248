"""Where forecasts and prices come from."""

import re
from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from config.errors import SettingError
from config.register import BIT_TABLES, Register
from config.series import Condition, DateOrder, DecimalMark, Stamp, Unit, UnitName, ZoneName
from config.settings import FileName, Name, Number, Positive, Settings

PRICES: tuple[Literal["import_price", "export_price"], ...] = ("import_price", "export_price")
# The names under which a forecast's other sources are reported.
OWN_SOURCES = ("forecast file", "history", "chain", "latest reading", "extended", "assumed")


class ForecastSettings(Settings):
    file: FileName | None = None
    # Measured load from before the daemon ran.
    history: FileName | None = None
    date_order: DateOrder | None = None
    # Per kWh, when no price at all is known.
    assumed_price: Number = 0.1


class Kind(NamedTuple):
    required: set[str]
    optional: set[str]
    gives: str
    every_minutes: float
    # The free plan's quota.
    requests_a_day: int


KEY = {"key_env", "key_file"}
TIMING = {"timezone", "stamp", "date_order"}
KINDS = {
    "open-meteo": Kind(set(), {"url", "gives", *KEY}, "pv_kw", 30, 10_000),
    "forecast-solar": Kind(set(), {"url", "gives", *KEY}, "pv_kw", 30, 288),
    "solcast": Kind({"resource_id"}, {"url", "gives", *KEY}, "pv_kw", 180, 10),
    "energy-charts": Kind({"zone"}, {"url", "gives"}, "price", 60, 288),
    "file": Kind({"file", "column", "unit", "gives"}, {"where", "decimal", *TIMING}, "", 1, 1440),
    "json": Kind({"url", "times", "values", "unit", "gives"}, {"ends", "headers", *KEY, *TIMING}, "", 60, 1440),
    "modbus": Kind({"link", "modbus_unit", "point", "minutes", "unit", "gives"}, {"count", "first"}, "", 5, 1440),
}
COMMON = {"name", "kind", "every_minutes", "requests_a_day", "max_age_hours"}


class Provider(Settings):
    name: Name
    kind: Literal["open-meteo", "forecast-solar", "solcast", "energy-charts", "file", "json", "modbus"]
    # pv_kw, load_kw, the NAME_kw of a device, import_price, export_price, or price for both.
    gives: str = ""
    every_minutes: float | None = Field(default=None, ge=1, le=1440)
    requests_a_day: int | None = Field(default=None, ge=1, le=100_000)
    max_age_hours: Positive | None = None

    url: str = Field(default="", max_length=2000)
    key_env: str = ""
    key_file: str = ""
    headers: dict[str, str] = Field(default_factory=dict)
    resource_id: str = Field(default="", pattern=r"^[\w-]{1,100}$")
    zone: str = Field(default="", pattern=r"^[\w-]{1,30}$")
    times: str = Field(default="", max_length=500)
    ends: str = Field(default="", max_length=500)
    values: str = Field(default="", max_length=500)

    file: str = ""
    column: str = ""
    where: dict[str, str | list[str]] = Field(default_factory=dict)
    decimal: DecimalMark | None = None
    unit: UnitName = "kW"
    timezone: ZoneName | None = None
    stamp: Stamp | None = None
    date_order: DateOrder | None = None

    link: str = ""
    modbus_unit: int = Field(default=1, ge=0, le=255)
    point: Register | None = None
    count: int = Field(default=1, ge=1, le=1000)
    minutes: int = Field(default=15, ge=1, le=1440)
    first: Literal["now", "midnight"] = "now"

    @property
    def quantities(self) -> tuple[str, ...]:
        gives = self.gives or KINDS[self.kind].gives
        return PRICES if gives == "price" else (gives,)

    @property
    def conditions(self) -> list[Condition]:
        listed = {name: [values] if isinstance(values, str) else values for name, values in self.where.items()}
        return [(name, value) for name, values in listed.items() for value in values]

    @property
    def least_pause_seconds(self) -> float:
        """If it has the quota to itself."""
        return 86400 / (self.requests_a_day or KINDS[self.kind].requests_a_day)

    def shares_quota_with(self, other: "Provider") -> bool:
        """A service counts requests by the key, or without one by the caller's address."""
        account, other_account = ((p.kind, p.url, p.key_env, p.key_file) for p in (self, other))
        return self.name != other.name and self.kind not in ("file", "modbus") and account == other_account

    @model_validator(mode="after")
    def _check(self) -> Self:
        kind, given = KINDS[self.kind], self.model_fields_set
        for key in sorted(given - kind.required - kind.optional - COMMON):
            raise SettingError((key,), f"has no meaning for a provider of kind {self.kind!r}")
        for key in sorted(kind.required - given):
            raise SettingError((key,), f"this key is required for a provider of kind {self.kind!r}")
        if self.name in OWN_SOURCES:
            raise SettingError(("name",), "is the name of a fallback; choose another")
        if self.every_minutes and 60 * self.every_minutes < self.least_pause_seconds:
            cause = f"must be at least {self.least_pause_seconds / 60:g} to keep the quota; or raise requests_a_day"
            raise SettingError(("every_minutes",), cause)
        priced = self.kind == "energy-charts" or Unit.named(self.unit).kind == "price"
        if priced != (self.quantities[0] in PRICES):
            raise SettingError(("gives",), f"does not go with {'a price' if priced else self.unit}")
        self._check_source()
        return self

    def _check_source(self) -> None:
        if "url" in self.model_fields_set and not re.fullmatch(r"https?://[^\s/?#]+\S*", self.url):
            raise SettingError(("url",), "should start with https:// or http://, and hold no spaces")
        needs_key = self.kind == "solcast" or "{key}" in f"{self.url}{self.headers}"
        if (self.key_env and self.key_file) or (needs_key and not (self.key_env or self.key_file)):
            raise SettingError(("key_env",), "give either this or key_file")
        if self.ends and self.stamp == "end":
            raise SettingError(("stamp",), "with ends, times gives the starts")
        point = self.point
        if point and (point.table in BIT_TABLES or point.address + self.count * point.words > 65536):
            raise SettingError(("point",), "must be registers, and end by register 65535")
