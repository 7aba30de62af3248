"""Links, and where on them each device answers."""

from typing import Literal, Self

from pydantic import Field, model_validator

from config.errors import SettingError
from config.register_map import MappedPoint, MappedRegister
from config.settings import FileName, Name, Positive, Settings

NETWORK_KEYS = {"host", "port"}
SERIAL_KEYS = {"serial_port", "baud", "parity", "stop_bits"}
TLS_KEYS = {"ca_file", "cert_file", "key_file"}
USUAL_VOLTS = 230.0
# Below the 57.7 V of a voltage transformer's secondary, and above any distribution voltage in kV.
LEAST_VOLTS = 50.0


class Link(Settings):
    """One connection, shared by the units behind it."""

    name: Name
    kind: Literal["tcp", "rtu-over-tcp", "tls", "serial"] = "tcp"
    timeout_seconds: float = Field(default=1.0, gt=0, le=30)
    # The least time from one answer to the next request.
    gap_seconds: float = Field(default=0.0, ge=0, le=5)
    # Some gateways hear nothing for a while after each new connection.
    connect_delay_seconds: float = Field(default=0.0, ge=0, le=30)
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

    @property
    def is_rtu(self) -> bool:
        return self.kind in ("serial", "rtu-over-tcp")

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
    """Where a device answers, and how its registers are found: in a profile, in a map, or by SunSpec discovery."""

    link: Name
    unit: int = Field(ge=0, le=255)
    profile: Name | None = None
    map: FileName | None = None
    sunspec: bool = False
    # Vendors differ in their signs, and a meter may be fitted either way round.
    kw_sign: Literal[1, -1] = 1
    kvar_sign: Literal[1, -1] = 1
    # For registers in volts or amps. The voltage is from phase to neutral.
    nominal_volts: Positive | None = None
    phases: Literal[1, 2, 3] = 3
    # Function 6 is tried before function 16.
    single_writes: bool = False

    def unit_of(self, register: MappedRegister) -> tuple[str, int]:
        """The link and the unit that hold one of the device's registers."""
        unit = self.unit if register.unit is None else register.unit
        return register.link or self.link, unit + register.unit_offset

    def worth_of(self, point: MappedPoint, rating_kw: float | None) -> float:
        """One of the units that a point is given in, in the point's own."""
        volts = self.nominal_volts or USUAL_VOLTS
        worths = {"volts": 1 / volts, "line_volts": 1 / volts / 3**0.5, "amps": self.phases * volts / 1000}
        worths["percent"] = (rating_kw or 0) / 100
        return worths.get(point.given_in or "", 1.0)

    def sign_of(self, point: str) -> int:
        signs = dict.fromkeys(("kw", "load_kw", "ref_kw"), self.kw_sign)
        signs |= dict.fromkeys(("kvar", "load_kvar", "ref_kvar"), self.kvar_sign)
        return signs.get(point, 1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [key for key in ("profile", "map", "sunspec") if getattr(self, key)]
        if not given:
            raise SettingError((), "give either a profile, a map or sunspec = true")
        if len(given) > 1:
            raise SettingError((given[1],), f"give this or {given[0]}, not both")
        if self.nominal_volts is not None and self.nominal_volts < LEAST_VOLTS:
            cause = f"{self.nominal_volts:g} is too low; give volts from phase to neutral, such as 230, and not kV"
            raise SettingError(("nominal_volts",), cause)
        return self
