"""A metered load, which may have a breaker that sheds it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

from pydantic import Field, model_validator

from config.devices.device import BusDevice
from config.devices.points import Measurement, Setpoint, SiteLimits, Values
from config.devices.state import DeviceState, Flag
from config.errors import SettingError
from config.network import Network
from config.settings import Name, NonNegative, Positive


@dataclass(frozen=True)
class LoadState(DeviceState):
    served: Flag
    # How long its breaker has been closed, or open.
    minutes_in_state: NonNegative = math.inf


class Load(BusDevice):
    kind = "load"
    scada_code = 6
    plan_key = "loads"
    consumes = True
    measured_as: ClassVar[Mapping[str, str]] = {"kw": "load_kw", "served": "closed"}
    state_type = LoadState

    # It is this part of its bus's nominal load. Without it, it comes on top, with a forecast column of its own.
    share_of_bus: float | None = Field(default=None, gt=0, le=1)
    power_factor: float = Field(default=0.95, gt=0.1, le=1)
    # With these it can be shed. Priority 1 is critical, and the highest number goes first.
    priority: int | None = Field(default=None, ge=1, le=100)
    lost_load_cost_per_kwh: Positive | None = None
    # For each time that a plan sheds it. Without it, loads of one priority may take turns.
    cost_per_interruption: NonNegative = 0.0
    min_off_minutes: NonNegative = 30.0
    # The breaker upstream that measures and sheds it, if it has no address of its own.
    shed_by: Name | None = None

    @property
    def needs_modbus(self) -> bool:
        return self.shed_by is None

    @property
    def is_read(self) -> bool:
        return bool(self.modbus or self.shed_by)

    @property
    def sheddable(self) -> bool:
        return self.priority is not None

    @property
    def critical(self) -> bool:
        return self.priority in (None, 1)

    @property
    def rest_minutes(self) -> float:
        """For how long it stays off once shed. Critical load comes back as soon as it can be served."""
        return 0.0 if self.critical else self.min_off_minutes

    @property
    def in_bus_load(self) -> bool:
        return self.share_of_bus is not None

    @property
    def unused_points(self) -> tuple[str, ...]:
        return () if self.sheddable else ("close",)

    @property
    def column(self) -> str:
        return f"{self.name}_kw"

    def kvar_per_kw(self, network: Network) -> float:
        bus = network.buses[network.bus_index[self.bus]]
        return bus.load_kvar / bus.load_kw if self.share_of_bus else math.tan(math.acos(self.power_factor))

    def measurements(self, limits: SiteLimits) -> list[Measurement]:
        return [
            Measurement("load_kw", "kW", -0.005 * limits.most_kw, limits.most_kw),
            Measurement("load_kvar", "kvar", -limits.most_kw, limits.most_kw, optional=True),
            Measurement("closed", "", 0, 1, optional=not self.sheddable, assumed=1),
            *limits.bus_measurements(),
        ]

    def setpoints(self, limits: SiteLimits) -> list[Setpoint]:
        return [Setpoint("close", "", 0, 1, planned="served", pinnable=True)] if self.sheddable else []

    def state_at_rest(self) -> LoadState:
        return LoadState(served=True)

    def state_from(self, measured: Values) -> LoadState:
        return LoadState(served=bool(measured.get("closed", True)))

    def check_place(self, network: Network) -> None:
        super().check_place(network)
        if self.share_of_bus and network.buses[network.bus_index[self.bus]].load_kw <= 0:
            raise SettingError(("share_of_bus",), f"bus {self.bus} has no load to take a share of")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sheddable != (self.lost_load_cost_per_kwh is not None):
            raise SettingError(("priority",), "a sheddable load needs both this and lost_load_cost_per_kwh")
        if self.shed_by and self.modbus:
            raise SettingError(("shed_by",), "give this or modbus, not both")
        if self.shed_by and not self.sheddable:
            raise SettingError(("shed_by",), "a load that can be shed needs a priority")
        if self.share_of_bus and "power_factor" in self.model_fields_set:
            raise SettingError(("power_factor",), "a share of a bus's load has that bus's power factor")
        return self
