"""A dispatchable unit. With droops it can form the grid, and without them it only follows."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from config.devices.device import BusDevice
from config.devices.droop_unit import DROOP_POINTS, DroopUnit, reference_setpoints, require_one_form
from config.devices.points import Measurement, Setpoint, SiteLimits, Values
from config.devices.state import DeviceState, Flag
from config.errors import SettingError
from config.settings import NonNegative, Number, Positive


@dataclass(frozen=True)
class GeneratorState(DeviceState):
    not_in_file = ("kvar",)

    on: Flag
    kw: Number
    # How long it has been running, or stopped.
    minutes_in_state: NonNegative = math.inf
    # How long ago a unit that is not yet on line was told to start.
    minutes_starting: NonNegative = 0.0
    kvar: float = 0.0
    starts_in_last_day: Annotated[int, Field(ge=0)] = 0


class Generator(BusDevice):
    kind = "generator"
    scada_code = 2
    vital = True
    plan_key = "generators"
    measured_as: ClassVar[Mapping[str, str]] = {"on": "running"}
    state_type = GeneratorState
    needs_state = True

    min_kw: NonNegative
    max_kw: Positive
    min_kvar: Number = 0.0
    max_kvar: NonNegative = 0.0
    cost_per_kwh: Number
    cost_per_kvarh: NonNegative = 0.0
    no_load_cost_per_hour: NonNegative = 0.0
    start_cost: NonNegative = 0.0
    ramp_kw_per_minute: Positive
    frequency_droop_pct: float | None = Field(default=None, ge=0, le=100)
    voltage_droop_pct: float | None = Field(default=None, ge=0, le=100)
    start_delay_seconds: float = Field(default=0.0, ge=0, le=86400)
    min_up_minutes: NonNegative = 0.0
    min_down_minutes: NonNegative = 0.0
    max_starts_per_day: int | None = Field(default=None, ge=0, le=1000)
    # Points of kW and fuel an hour, from the data sheet. The fuel's cost comes on top of the other costs.
    fuel_curve: list[Annotated[list[NonNegative], Field(min_length=2, max_length=2)]] = Field(default=[], max_length=20)
    fuel_price: NonNegative = 0.0

    @cached_property
    def droop(self) -> DroopUnit | None:
        if self.frequency_droop_pct is None:
            return None
        limits = self.min_kw, self.max_kw, self.min_kvar, self.max_kvar
        voltage_droop_pct = self.voltage_droop_pct if self.max_kvar else None
        return DroopUnit(self.name, self.bus, *limits, self.frequency_droop_pct, voltage_droop_pct)

    @property
    def unused_points(self) -> tuple[str, ...]:
        return () if self.droop else DROOP_POINTS

    @property
    def full_load_cost_per_kwh(self) -> float:
        return self.cost_per_hour(self.max_kw, 0) / self.max_kw

    def cost_per_hour(self, kw: float, kvar: float) -> float:
        """While running."""
        cost = self.no_load_cost_per_hour + self.cost_per_kwh * kw + self.cost_per_kvarh * abs(kvar)
        return cost + self.fuel_price * self.fuel_per_hour(kw)

    def fuel_per_hour(self, kw: float) -> float:
        """While running. The curve's end segments run on."""
        for (kw_0, fuel_0), (kw_1, fuel_1) in pairwise(self.fuel_curve):
            if kw <= kw_1 or kw_1 == self.fuel_curve[-1][0]:
                return fuel_0 + (fuel_1 - fuel_0) * (kw - kw_0) / (kw_1 - kw_0)
        return 0.0

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    def measurements(self, limits: SiteLimits) -> list[Measurement]:
        return [
            Measurement("running", "", 0, 1),
            Measurement("kw", "kW", -0.1 * self.max_kw, 1.2 * self.max_kw),
            Measurement("kvar", "kvar", -self.max_kw, self.max_kw, optional=True),
            *limits.bus_measurements(),
        ]

    def setpoints(self, limits: SiteLimits) -> list[Setpoint]:
        """A unit has its references before it is told to run. One that takes none sets its own power."""
        kw, kvar = (self.min_kw, self.max_kw), (self.min_kvar, self.max_kvar)
        return [
            Setpoint("ref_kw", "kW", *kw, optional=True, planned="ref_kw", pinnable=True, at_rest=0),
            Setpoint("ref_kvar", "kvar", *kvar, optional=True, planned="ref_kvar", at_rest=0),
            *reference_setpoints(limits, self.bus),
            *(self.droop.no_load_setpoints(limits) if self.droop else []),
            Setpoint("run", "", 0, 1, planned="on", pinnable=True, at_rest=0, released=0, reported=True),
        ]

    def check_mapped(self, names: Collection[str]) -> None:
        require_one_form(names)

    def state_at_rest(self) -> GeneratorState:
        return GeneratorState(on=False, kw=0.0)

    def state_from(self, measured: Values) -> GeneratorState:
        return GeneratorState(on=bool(measured["running"]), kw=measured["kw"], kvar=measured.get("kvar", 0.0))

    def measured_cost_per_hour(self, measured: Values) -> float:
        return measured["running"] * self.cost_per_hour(measured["kw"], measured.get("kvar", 0))

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_order("min_kw", "max_kw")
        self.require_order("min_kvar", "max_kvar")
        if self.frequency_droop_pct is None and self.voltage_droop_pct is not None:
            raise SettingError(("frequency_droop_pct",), "give both droops, or none for a unit that only follows")
        if self.frequency_droop_pct is not None and self.voltage_droop_pct is None and self.max_kvar:
            raise SettingError(("voltage_droop_pct",), "give both droops, or none for a unit that only follows")
        if len(self.fuel_curve) == 1 or any(a[0] >= b[0] for a, b in pairwise(self.fuel_curve)):
            raise SettingError(("fuel_curve",), "needs two or more points of [kW, fuel an hour], in rising order of kW")
        if bool(self.fuel_curve) != ("fuel_price" in self.model_fields_set):
            raise SettingError(("fuel_price",), "give this and fuel_curve together")
        return self
