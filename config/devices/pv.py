"""A PV array behind an inverter that takes an output limit and a kvar setpoint."""

from typing import Self

from pydantic import Field, model_validator

from config.devices.device import BusDevice
from config.errors import SettingError
from config.settings import NonNegative, Positive


class Pv(BusDevice):
    measurements = ("kw", "kvar")
    setpoints = ("limit_kw", "ref_kvar")
    speaks_sunspec = True

    rated_kw: Positive
    max_kvar: NonNegative = 0.0
    # Backstops in a SunSpec inverter. They act only outside the bands that plans keep to.
    frequency_droop_pct: float | None = Field(default=None, ge=1, le=20)
    voltage_droop_pct: float | None = Field(default=None, ge=1, le=20)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("frequency_droop_pct", "voltage_droop_pct"):
            if getattr(self, key) and self.modbus and not self.modbus.sunspec:
                raise SettingError((key,), "can be set only in a SunSpec inverter")
        if self.voltage_droop_pct and self.max_kvar:
            raise SettingError(
                ("voltage_droop_pct",), "an inverter follows volt-var or a kvar setpoint; set max_kvar = 0"
            )
        return self
