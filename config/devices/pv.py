"""A PV array and its inverter."""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, model_validator

from config.devices.curtailable import Curtailable
from config.errors import SettingError

Tilt = Annotated[float, Field(ge=0, le=90)]
Azimuth = Annotated[float, Field(ge=0, le=360)]
ORIENTATION = ("tilt_deg", "azimuth_deg")


class Pv(Curtailable):
    kind = "pv"
    scada_code = 3
    speaks_sunspec = True
    plan_key = "pv"

    # In place of those of the site's location.
    tilt_deg: Tilt | None = None
    azimuth_deg: Azimuth | None = None
    # Backstops in a SunSpec inverter. They act only outside the bands that plans keep to.
    frequency_droop_pct: float | None = Field(default=None, ge=1, le=20)
    voltage_droop_pct: float | None = Field(default=None, ge=1, le=20)

    def check_mapped(self, names: Collection[str]) -> None:
        super().check_mapped(names)
        if (self.frequency_droop_pct or self.voltage_droop_pct) and names:
            raise SettingError(("points",), f"the droops of {self.name} can be set only where SunSpec gives all points")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.voltage_droop_pct and self.max_kvar:
            raise SettingError(
                ("voltage_droop_pct",), "an inverter follows volt-var or a kvar setpoint; set max_kvar = 0"
            )
        return self
