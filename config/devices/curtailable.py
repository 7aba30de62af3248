"""What PV, wind and hydro have in common: each gives the lower of its limit and what the weather offers.

One that takes no limit is only measured, and one with no address only forecast.
"""

from collections.abc import Collection
from typing import Self

from config.devices.converter import TRIPPED, Converter
from config.devices.points import Measurement, Setpoint, SiteLimits
from config.settings import NonNegative, Positive


class Curtailable(Converter):
    rated_kw: Positive
    max_kvar: NonNegative = 0.0

    @property
    def needs_modbus(self) -> bool:
        return False

    @property
    def rating_kw(self) -> float:
        return self.rated_kw

    @property
    def column(self) -> str:
        """The name of its own forecast."""
        return f"{self.name}_kw"

    def extremes_kw(self, offered_kw: float) -> tuple[float, float]:
        """The least and the most that a step may bring in its place. For the sun, the chain gives those."""
        return offered_kw, offered_kw

    def measurements(self, limits: SiteLimits) -> list[Measurement]:
        return [
            Measurement("kw", "kW", -0.02 * self.rated_kw, 1.2 * self.rated_kw),
            Measurement("kvar", "kvar", -self.rated_kw, self.rated_kw, optional=True),
            Measurement("vm_pu", "pu", 0.8, 1.2, optional=True, unreliable=True),
            TRIPPED,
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
            *self._resets(),
        ]

    def told_only(self, setpoints: Collection[str]) -> Self:
        return self if "ref_kvar" in setpoints else self.model_copy(update={"max_kvar": 0.0})
