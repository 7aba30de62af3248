"""A meter of one bus's voltage and load."""

from typing import Self

from pydantic import model_validator

from config.devices.device import BusDevice
from config.errors import SettingError


class Meter(BusDevice):
    measurements = ("load_kw", "load_kvar", "vm_pu", "hz")
    speaks_sunspec = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.modbus and self.modbus.sunspec and self.modbus.nominal_volts is None:
            raise SettingError(("modbus", "nominal_volts"), "a SunSpec meter needs its phase-to-neutral voltage")
        return self
