"""A wind turbine or a run-of-river plant. It follows the grid, and has a forecast of its own."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from config.devices.curtailable import Curtailable
from config.errors import SettingError
from config.settings import NonNegative

# Of the rating. With no room above the output that is expected, its limit would hide any rise.
LEAST_RISE = 0.05
CurvePoint = Annotated[list[NonNegative], Field(min_length=2, max_length=2)]


class Renewable(Curtailable):
    kind = "renewable"
    scada_code = 9
    plan_key = "renewables"

    # The share of its expected output that may be missing at any moment.
    uncertainty_pct: float = Field(default=30.0, ge=0, le=100)
    # The data sheet's points of [m/s, kW]. Above the last the turbine cuts out.
    power_curve: list[CurvePoint] | None = Field(default=None, min_length=2, max_length=200)
    hub_height_m: float | None = Field(default=None, ge=2, le=300)

    @property
    def as_certain(self) -> Self:
        return self.model_copy(update={"uncertainty_pct": 0.0})

    def extremes_kw(self, offered_kw: float) -> tuple[float, float]:
        share = self.uncertainty_pct / 100
        return (1 - share) * offered_kw, min(offered_kw + max(share, LEAST_RISE) * self.rated_kw, self.rated_kw)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.power_curve is None) != (self.hub_height_m is None):
            raise SettingError(("power_curve",), "this key and hub_height_m go together")
        curve = self.power_curve or []
        if any(slower >= faster for (slower, _), (faster, _) in pairwise(curve)):
            raise SettingError(("power_curve",), "its points are [m/s, kW], in rising order of speed")
        peak_kw = max((kw for _, kw in curve), default=self.rated_kw)
        if not 0.5 * self.rated_kw <= peak_kw <= 2 * self.rated_kw:
            cause = f"peaks at {peak_kw:g} kW, far from rated_kw; give it in kW, for all of the turbines together"
            raise SettingError(("power_curve",), cause)
        return self
