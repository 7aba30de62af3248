"""What a grid connection and a breaker in the network share: a relay that the daemon may give orders to."""

from collections.abc import Collection
from typing import Self

from pydantic import Field, model_validator

from config.devices.device import Device
from config.devices.points import ORDERS, RESET, Measurement, Setpoint, SiteLimits
from config.errors import SettingError


class Switchgear(Device):
    # The daemon may open and close the breaker.
    may_operate: bool = False
    # How often it may reset a lockout, until the breaker has stayed closed again.
    max_recloses: int = Field(default=0, ge=0, le=10)

    def setpoints(self, limits: SiteLimits) -> list[Setpoint]:
        return [Setpoint(order, "", 1, 1, optional=order == RESET) for order in ORDERS] if self.may_operate else []

    def _trips(self) -> list[Measurement]:
        lockout = Measurement("lockout", "", 0, 1, optional=not self.may_operate)
        return [lockout, Measurement("tripped", "", 0, 1, optional=True)]

    def _check_relay(self, names: Collection[str], to_synchronise: Collection[str]) -> None:
        if not self.may_operate:
            return
        if missing := [name for name in to_synchronise if name not in names]:
            hint = "a voltage in volts counts only with the device's nominal_volts"
            raise SettingError(("points",), f"to synchronise, {self.name} also needs {', '.join(missing)}; {hint}")
        if RESET not in names and (self.max_recloses or "tripped" in names):
            raise SettingError(("points",), f"{self.name} also needs {RESET}, for tripped or for max_recloses")

    @model_validator(mode="after")
    def _check_recloses(self) -> Self:
        if self.max_recloses and not self.may_operate:
            raise SettingError(("max_recloses",), "needs may_operate = true")
        return self
