"""Links, and where on them each device answers."""

from typing import Literal, Self

from pydantic import Field, model_validator

from config.errors import SettingError
from config.settings import FileName, Name, Positive, Settings

NETWORK_KEYS = {"host", "port"}
SERIAL_KEYS = {"serial_port", "baud", "parity", "stop_bits"}
TLS_KEYS = {"ca_file", "cert_file", "key_file"}


class Link(Settings):
    """One connection, shared by the units behind it."""

    name: Name
    kind: Literal["tcp", "rtu-over-tcp", "tls", "serial"] = "tcp"
    timeout_seconds: float = Field(default=1.0, gt=0, le=30)
    # The least time from one answer to the next request.
    gap_seconds: float = Field(default=0.0, ge=0, le=5)
    host: str = Field(default="", max_length=253, pattern=r"^[\w.:%-]*$")
    port: int = Field(default=502, ge=0, le=65535)
    serial_port: str = ""
    baud: int = Field(default=9600, ge=300, le=4_000_000)
    parity: Literal["none", "even", "odd"] = "even"
    stop_bits: Literal[1, 2] = 1
    ca_file: str = ""
    cert_file: str = ""
    key_file: str = ""

    @property
    def place(self) -> str:
        return self.serial_port if self.kind == "serial" else f"{self.host}:{self.port}"

    @model_validator(mode="after")
    def _check(self) -> Self:
        tls_keys = TLS_KEYS if self.kind == "tls" else set()
        own = SERIAL_KEYS if self.kind == "serial" else NETWORK_KEYS | tls_keys
        for key in sorted(self.model_fields_set & (NETWORK_KEYS | SERIAL_KEYS | TLS_KEYS) - own):
            raise SettingError((key,), f"has no meaning on a link of kind {self.kind!r}")
        for key in sorted(own):
            if getattr(self, key) == "":
                raise SettingError((key,), f"this key is required on a link of kind {self.kind!r}")
        return self


class Address(Settings):
    """Where a device answers, and how its registers are found: in a map, or by SunSpec discovery."""

    link: Name
    unit: int = Field(ge=1, le=255)
    map: FileName | None = None
    sunspec: bool = False
    # SunSpec only. Vendors differ in their signs, and a meter reports volts, phase to neutral.
    kw_sign: Literal[1, -1] = 1
    kvar_sign: Literal[1, -1] = 1
    nominal_volts: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sunspec == (self.map is not None):
            raise SettingError(("map",), "give either a map or sunspec = true")
        for key in sorted(self.model_fields_set & {"kw_sign", "kvar_sign", "nominal_volts"}) if self.map else ():
            raise SettingError((key,), "is for SunSpec; with a map, set the point's sign or scale")
        return self
