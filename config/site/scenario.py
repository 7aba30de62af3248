"""A scenario file, format 1: timed faults for the simulator, and what a drill may tolerate."""

from datetime import datetime
from typing import Literal, Self

from pydantic import Field, model_validator

from config.errors import SettingError
from config.settings import Name, NonNegative, Positive, Settings
from config.site.checks import NO_GRID
from config.site.orders import Orders
from config.site.site import Site

FaultKind = Literal[
    "silence",
    "late_replies",
    "garbled_replies",
    "exceptions",
    "reboot",
    "ignored_writes",
    "frozen_values",
    "changed_scale_factors",
    "noise",
    "local_mode",
    "trip",
    "failed_start",
    "stuck_tap",
    "outage",
    "wrong_impedances",
    "wrong_load",
    "stuck_breaker",
    "lockout",
    "orders",
    "restart",
]
SITE_WIDE = ("outage", "wrong_impedances", "wrong_load", "restart")
OF_AN_OPERATED_BREAKER = ("stuck_breaker", "lockout")
SIZED = ("noise", "wrong_impedances", "wrong_load")
ONLY_FOR = {
    "outage": ("grid",),
    "trip": ("generator", "battery"),
    "failed_start": ("generator",),
    "stuck_tap": ("tap_changer",),
    **dict.fromkeys(OF_AN_OPERATED_BREAKER, ("grid", "breaker")),
    "orders": ("utility_orders",),
}
# The limits that a drill judges by size and by time. A device's are named after it, as in "gas above its rating".
SITE_LIMITS = (
    "low voltage",
    "high voltage",
    "low frequency",
    "high frequency",
    "a branch above its rating",
    "import above its limit",
    "export above its limit",
    "grid kvar above its limit",
)
DEVICE_LIMITS = {
    "generator": ("above its rating", "below its minimum", "beyond its kvar limits"),
    "battery": (
        "above its rating",
        "beyond its kvar limits",
        "above its kVA rating",
        "below its least charge",
        "above its most charge",
    ),
}


class Fault(Settings):
    kind: FaultKind
    device: Name | None = None
    after_minutes: NonNegative
    minutes: float = Field(gt=0, le=1e6)
    # The noise's standard deviation, or the error of the impedances or the load, in per cent.
    size_pct: float | None = Field(default=None, gt=-90, le=1000)
    orders: Orders | None = None

    def check_against(self, site: Site) -> None:
        if self.kind == "outage" and not site.grids:
            raise SettingError(("kind",), NO_GRID)
        if self.device is None:
            return
        device = next((device for device in site.devices if device.name == self.device), None)
        if device is None:
            raise SettingError(("device",), f"the site has no device {self.device!r}")
        sunspec = device.modbus is not None and device.modbus.sunspec
        wrong_kind = self.kind in ONLY_FOR and device.kind not in ONLY_FOR[self.kind]
        if wrong_kind or (self.kind == "changed_scale_factors" and not sunspec):
            raise SettingError(("kind",), f"{self.kind} cannot happen to {self.device}")
        if self.kind in OF_AN_OPERATED_BREAKER and device not in site.operated:
            raise SettingError(("kind",), f"{self.kind} needs may_operate = true on {self.device}")

    @model_validator(mode="after")
    def _check(self) -> Self:
        # An outage may name the one connection that it strikes.
        if (self.device is None) != (self.kind in SITE_WIDE) and self.kind != "outage":
            raise SettingError(("device",), f"{self.kind} {'takes no' if self.device else 'needs a'} device")
        if (self.size_pct is None) == (self.kind in SIZED):
            raise SettingError(("size_pct",), f"{self.kind} {'needs a' if self.kind in SIZED else 'takes no'} size")
        if (self.orders is None) == (self.kind == "orders"):
            raise SettingError(("orders",), f"{self.kind} {'takes no' if self.orders else 'needs its'} orders")
        return self


class Allowance(Settings):
    """For one limit, in place of what a drill usually allows."""

    # At the worst moment, in the limit's own unit.
    by: Positive | None = None
    # The longest unbroken time for which it is passed by more than 0.002 pu or 1%.
    seconds: Positive | None = None


class Tolerances(Settings):
    blackout_seconds: NonNegative = 0.0
    outside_frequency_band_seconds: NonNegative = 0.0
    beyond_voltage_limits_pu: NonNegative = 0.01
    limits: dict[str, Allowance] = Field(default_factory=dict)


class Scenario(Settings):
    format: Literal[1] = 1
    # Local to the site unless it has an offset. `simulate` ignores it and starts now.
    start: datetime
    minutes: float = Field(gt=0, le=100_000)
    faults: list[Fault] = Field(default=[], alias="fault", max_length=10_000)
    tolerate: Tolerances = Tolerances()
    # For each device, a condition that the controller must report at some time.
    notice: dict[str, str] = Field(default_factory=dict)
    # What the audit trail must say of the sequences, in this order, as in "islanding done".
    sequences: list[Name] = Field(default=[], max_length=1000)

    def check_against(self, site: Site) -> None:
        devices = {device.name: device for device in site.devices}
        for name in self.notice:
            if name not in devices:
                raise SettingError(("notice", name), "the site has no such device")
        limits = [*SITE_LIMITS, *(f"{d.name} {limit}" for d in site.devices for limit in DEVICE_LIMITS.get(d.kind, ()))]
        for name in self.tolerate.limits:
            if name not in limits:
                raise SettingError(("tolerate", "limits", name), f"no such limit; the site has: {', '.join(limits)}")
        for i, fault in enumerate(self.faults):
            try:
                fault.check_against(site)
            except SettingError as error:
                raise SettingError(("fault", i, *error.path), str(error)) from None
