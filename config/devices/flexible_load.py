"""A load that needs an energy by a deadline each day, such as an EV charger. It draws no kvar."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from typing import ClassVar, Self
from zoneinfo import ZoneInfo

from pydantic import model_validator

from config.devices.device import BusDevice
from config.devices.points import Measurement, Setpoint, SiteLimits
from config.devices.state import DeviceState
from config.settings import LocalTime, NonNegative, Positive


@dataclass(frozen=True)
class FlexibleLoadState(DeviceState):
    # In the window that is open now.
    delivered_kwh: NonNegative


class FlexibleLoad(BusDevice):
    kind = "flexible_load"
    scada_code = 7
    plan_key = "flexible_loads"
    consumes = True
    measured_as: ClassVar[Mapping[str, str]] = {"kw": "load_kw"}
    state_type = FlexibleLoadState

    # It takes nothing, or at least this much. A charger cannot signal less than 6 A.
    min_kw: NonNegative = 0.0
    max_kw: Positive
    energy_kwh: NonNegative
    available_from: LocalTime
    deadline: LocalTime
    shortfall_cost_per_kwh: Positive

    def windows(self, start: datetime, end: datetime, zone: ZoneInfo) -> Iterator[tuple[datetime, datetime]]:
        """Those that overlap the period, in UTC. A deadline that is not later in the day is on the next one."""

        def at(day: datetime, clock: time) -> datetime:
            return datetime.combine(day.date(), clock, zone).astimezone(UTC)

        day = start.astimezone(zone) - timedelta(days=1)
        while (opens := at(day, self.available_from)) <= end:
            closes = at(day + timedelta(days=self.deadline <= self.available_from), self.deadline)
            if closes > start:
                yield opens, closes
            day += timedelta(days=1)

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    def measurements(self, limits: SiteLimits) -> list[Measurement]:
        return [Measurement("load_kw", "kW", -0.02 * self.max_kw, 1.2 * self.max_kw)]

    def setpoints(self, limits: SiteLimits) -> list[Setpoint]:
        least, most = self.min_kw, self.max_kw
        return [Setpoint("limit_kw", "kW", 0, most, least=least, planned="kw", pinnable=True, at_rest=0, released=most)]

    def state_at_rest(self) -> FlexibleLoadState:
        return FlexibleLoadState(delivered_kwh=0.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_order("min_kw", "max_kw")
        return self
