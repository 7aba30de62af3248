"""A PV array and its inverter. One that takes no limit is only measured, and one with no address only forecast."""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, model_validator

from config.devices.device import BusDevice
from config.devices.points import Measurement, Setpoint, SiteLimits
from config.errors import SettingError
from config.settings import NonNegative, Positive

Tilt = Annotated[float, Field(ge=0, le=90)]
Azimuth = Annotated[float, Field(ge=0, le=360)]
ORIENTATION = ("tilt_deg", "azimuth_deg")


class Pv(BusDevice):
    kind = "pv"
    scada_code = 3
    needs_modbus = False
    speaks_sunspec = True
    plan_key = "pv"

    rated_kw: Positive
    max_kvar: NonNegative = 0.0
    # In place of those of the site's location.
    tilt_deg: Tilt | None = None
    azimuth_deg: Azimuth | None = None
    # Backstops in a SunSpec inverter. They act only outside the bands that plans keep to.
    frequency_droop_pct: float | None = Field(default=None, ge=1, le=20)
    voltage_droop_pct: float | None = Field(default=None, ge=1, le=20)

    @property
    def rating_kw(self) -> float:
        return self.rated_kw

    @property
    def column(self) -> str:
        """The name of its own forecast."""
        return f"{self.name}_kw"

    def measurements(self, limits: SiteLimits) -> list[Measurement]:
        return [
            Measurement("kw", "kW", -0.02 * self.rated_kw, 1.2 * self.rated_kw),
            Measurement("kvar", "kvar", -self.rated_kw, self.rated_kw, optional=True),
            Measurement("vm_pu", "pu", 0.8, 1.2, optional=True, unreliable=True),
        ]

    def setpoints(self, limits: SiteLimits) -> list[Setpoint]:
        kw, kvar = self.rated_kw, self.max_kvar
        return [
            Setpoint(
                "limit_kw",
                "kW",
                0,
                kw,
                optional=True,
                planned="limit_kw",
                pinnable=True,
                at_rest=0,
                released=kw,
                reported=True,
            ),
            Setpoint("ref_kvar", "kvar", -kvar, kvar, optional=True, planned="kvar", at_rest=0, released=0),
        ]

    def check_mapped(self, names: Collection[str]) -> None:
        if (self.frequency_droop_pct or self.voltage_droop_pct) and names:
            raise SettingError(("points",), f"the droops of {self.name} can be set only where SunSpec gives all points")

    def told_only(self, setpoints: Collection[str]) -> Self:
        return self if "ref_kvar" in setpoints else self.model_copy(update={"max_kvar": 0.0})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.voltage_droop_pct and self.max_kvar:
            raise SettingError(
                ("voltage_droop_pct",), "an inverter follows volt-var or a kvar setpoint; set max_kvar = 0"
            )
        return self
