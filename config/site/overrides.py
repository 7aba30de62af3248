"""What an operator may ask of a running site, and the limits that it is checked against."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Annotated, Literal

from pydantic import AwareDatetime, Field

from config.devices.device import Device
from config.devices.points import Points
from config.errors import SettingError
from config.settings import Name, NonNegative, Number, Settings
from config.site.access import LONGEST_OVERRIDE_MINUTES
from config.site.checks import NO_GRID
from config.site.site import Site
from config.site.transitions import SequenceName

Mode = Literal["advisory", "control", "hold"]
Action = Literal["start", "hold", "abort"]
OrderName = Literal["disconnect", "no_reconnection", "no_action", "min_power_factor"]


class _Request(Settings):
    minutes: float = Field(default=60.0, gt=0, le=LONGEST_OVERRIDE_MINUTES, description="Until it expires.")
    reason: str = Field(default="", max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")

    @property
    def subject(self) -> tuple[object, ...]:
        """A new override replaces one with the same subject."""
        return (type(self),)

    def check(self, site: Site, points: Mapping[str, Points], now: datetime) -> None:
        """Raises SettingError."""


class _DeviceRequest(_Request):
    device: Name
    confirm: bool | Annotated[str, Field(max_length=4000)] = Field(
        default=False,
        description="Accepts a loss of supply: true for whatever it is now, or the text of the one meant.",
    )

    @property
    def subject(self) -> tuple[object, ...]:
        return type(self), self.device


class SetMode(_Request):
    kind: Literal["mode"] = "mode"
    mode: Mode

    def __str__(self) -> str:
        return f"{self.mode} mode"

    def check(self, site: Site, points: Mapping[str, Points], now: datetime) -> None:
        if self.mode == "control" and not site.control.may_write:
            raise SettingError(("mode",), "the site file does not allow it; set [control] allow_control = true")


class OutOfService(_DeviceRequest):
    kind: Literal["out_of_service"] = "out_of_service"

    def __str__(self) -> str:
        return f"{self.device} out of service"

    def check(self, site: Site, points: Mapping[str, Points], now: datetime) -> None:
        if _device(site, self.device) in site.grids:
            raise SettingError(("device",), "the grid tie cannot be; schedule an island")


class PinSetpoint(_DeviceRequest):
    kind: Literal["pin"] = "pin"
    point: Literal["run", "ref_kw", "limit_kw", "close", "target_position"]
    value: Number

    def __str__(self) -> str:
        return f"{self.device} pinned: {self.point} = {self.value:g}"

    def check(self, site: Site, points: Mapping[str, Points], now: datetime) -> None:
        pinnable = points[_device(site, self.device).name].pinnable
        if self.point not in pinnable:
            raise SettingError(("point",), f"what {self.device} can have pinned is: {', '.join(pinnable) or 'nothing'}")
        point = pinnable[self.point]
        if not point.low <= self.value <= point.high or (not point.unit and self.value % 1):
            whole = "" if point.unit else "a whole number "
            raise SettingError(("value",), f"must be {whole}from {point.low:g} to {point.high:g}")
        if 0 < self.value < point.least:
            raise SettingError(("value",), f"must be 0, or at least {point.least:g}")


class ScheduleIsland(_Request):
    kind: Literal["island"] = "island"
    start: AwareDatetime = Field(strict=False, description="It lasts `minutes` from then.")

    def __str__(self) -> str:
        return f"an island from {self.start.isoformat(' ', 'minutes')}"

    @property
    def subject(self) -> tuple[object, ...]:
        return type(self), self.start

    def check(self, site: Site, points: Mapping[str, Points], now: datetime) -> None:
        if not now - timedelta(minutes=self.minutes) < self.start < now + timedelta(minutes=LONGEST_OVERRIDE_MINUTES):
            raise SettingError(("start",), "the island must end after now, and start within 31 days")
        _require_a_grid(site)
        if not any(device.droop for device in site.devices):
            raise SettingError(("kind",), "the site has no generator or battery that could form an island")


class LimitExchange(_Request):
    kind: Literal["exchange_limit"] = "exchange_limit"
    point: Literal["max_import_kw", "max_export_kw"]
    value: NonNegative

    def __str__(self) -> str:
        return f"{self.point} = {self.value:g}"

    @property
    def subject(self) -> tuple[object, ...]:
        return type(self), self.point

    def check(self, site: Site, points: Mapping[str, Points], now: datetime) -> None:
        _require_a_grid(site)
        if self.value > (most := getattr(site, self.point)):
            raise SettingError(("value",), f"must be from 0 to the grid tie's own {most:g}")


class SteerSequence(_Request):
    kind: Literal["sequence"] = "sequence"
    sequence: SequenceName
    action: Action

    def __str__(self) -> str:
        return f"{self.action} {self.sequence}"

    @property
    def subject(self) -> tuple[object, ...]:
        return type(self), self.sequence

    def check(self, site: Site, points: Mapping[str, Points], now: datetime) -> None:
        _require_a_breaker(site.operated_grids if self.sequence in ("islanding", "reconnection") else site.operated)


class UtilityOrder(_Request):
    """One that the utility has given by other means than its registers. Its limits in kW are `LimitExchange`."""

    kind: Literal["order"] = "order"
    order: OrderName
    value: float | None = Field(default=None, gt=0, le=1, description="Only for `min_power_factor`.")

    def __str__(self) -> str:
        return f"the utility's order {self.order}" + (f" = {self.value:g}" if self.value else "")

    @property
    def subject(self) -> tuple[object, ...]:
        return type(self), self.order

    def check(self, site: Site, points: Mapping[str, Points], now: datetime) -> None:
        _require_a_grid(site)
        if (self.value is None) == (self.order == "min_power_factor"):
            raise SettingError(("value",), f"{self.order} {'takes no' if self.value else 'needs a'} value")
        if self.order in ("disconnect", "no_reconnection"):
            _require_a_breaker(site.operated_grids)


Request = Annotated[
    SetMode | OutOfService | PinSetpoint | ScheduleIsland | LimitExchange | SteerSequence | UtilityOrder,
    Field(discriminator="kind"),
]


def _require_a_breaker(operated: Sequence[Device]) -> None:
    if not operated:
        raise SettingError(("kind",), "the daemon operates no such breaker; that needs may_operate = true")


def _require_a_grid(site: Site) -> None:
    if not site.grids:
        raise SettingError(("kind",), NO_GRID)


def _device(site: Site, name: str) -> Device:
    for device in site.devices:
        if device.name == name:
            return device
    raise SettingError(("device",), f"the site has no {name!r}; it has {', '.join(d.name for d in site.devices):.500}")
