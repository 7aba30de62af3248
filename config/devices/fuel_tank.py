"""A tank that generators draw on. Its fuel is in the unit of their fuel curves."""

from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from config.devices.device import Device
from config.devices.points import Measurement, SiteLimits, Values
from config.devices.state import DeviceState
from config.network import Network
from config.settings import Name, Positive

Level = Annotated[float, Field(ge=0, le=1)]


@dataclass(frozen=True)
class FuelTankState(DeviceState):
    level: Level


class FuelTank(Device):
    kind = "fuel_tank"
    scada_code = 11
    carries_power = False
    plan_key = "fuel_tanks"
    state_type = FuelTankState

    capacity: Positive
    # Without it, every generator that has a fuel curve.
    generators: list[Name] = Field(default=[], max_length=200)
    # What lies below this is kept for the critical load.
    reserve_level: Level = 0.1
    # Below this an alarm asks for a delivery.
    order_level: Level = Field(default_factory=lambda given: min(given["reserve_level"] + 0.15, 1.0))

    def measurements(self, limits: SiteLimits) -> list[Measurement]:
        return [Measurement("level", "of capacity", 0, 1.05)]

    def check_place(self, network: Network) -> None:
        """It has none of its own."""

    def lies_in(self, part: Network) -> bool:
        return False

    def state_at_rest(self) -> FuelTankState:
        """A gauge that has never been read must not cost any load."""
        return FuelTankState(level=1.0)

    def state_from(self, measured: Values) -> FuelTankState:
        return FuelTankState(level=min(max(measured["level"], 0.0), 1.0))

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_order("reserve_level", "order_level")
        return self
