"""A battery with its inverter. Its power is positive when it discharges."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

from pydantic import Field, model_validator

from config.devices.converter import TRIPPED, Converter
from config.devices.droop_unit import DROOP_POINTS, DroopUnit, reference_setpoints, require_one_form
from config.devices.points import Measurement, Setpoint, SiteLimits, Values
from config.devices.state import DeviceState
from config.errors import SettingError
from config.settings import NonNegative, Positive

Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
# How far past its limits the charge may be driven.
SOC_SLACK = 0.005


@dataclass(frozen=True)
class BatteryState(DeviceState):
    soc: Share


class Battery(Converter):
    kind = "battery"
    scada_code = 5
    vital = True
    speaks_sunspec = True
    plan_key = "batteries"
    state_type = BatteryState
    needs_state = True

    capacity_kwh: Positive
    max_kw: Positive
    # If it charges more slowly than it discharges, or faster.
    max_charge_kw: NonNegative | None = None
    max_kvar: NonNegative = 0.0
    max_kva: Positive | None = None
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    min_soc: Share = 0.1
    max_soc: Share = 0.95
    # Wear, for each kWh that it delivers.
    cost_per_kwh: NonNegative = 0.0
    # For each kWh that is still stored when the horizon ends. Without it, that follows from the horizon's prices.
    end_value_per_kwh: NonNegative | None = None
    # With these it forms the grid.
    frequency_droop_pct: float | None = Field(default=None, ge=0, le=100)
    voltage_droop_pct: float | None = Field(default=None, ge=0, le=100)
    # Beside a generator that forms the island, it follows its power setpoints.
    forms_only_alone: bool = False
    # While connected, it follows the grid meter at every poll. So a firm step may plan its power state by state.
    balancing: bool = False
    # If not, it gives no more than the site takes, and takes no more than the site makes.
    may_export: bool = True
    may_charge_from_grid: bool = True

    @cached_property
    def droop(self) -> DroopUnit | None:
        if self.frequency_droop_pct is None or self.voltage_droop_pct is None:
            return None
        limits = -self.charge_kw, self.max_kw, -self.max_kvar, self.max_kvar
        return DroopUnit(self.name, self.bus, *limits, self.frequency_droop_pct, self.voltage_droop_pct)

    @property
    def most_kw(self) -> float:
        return min(self.max_kw, self.max_kva or self.max_kw)

    @property
    def charge_kw(self) -> float:
        return self.max_kw if self.max_charge_kw is None else self.max_charge_kw

    @property
    def most_charge_kw(self) -> float:
        return min(self.charge_kw, self.max_kva or self.charge_kw)

    def soc_change(self, kw: float, hours: float) -> float:
        return -hours * (kw / self.discharge_efficiency if kw > 0 else kw * self.charge_efficiency) / self.capacity_kwh

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    @property
    def unused_points(self) -> tuple[str, ...]:
        return super().unused_points + (() if self.droop else DROOP_POINTS)

    def measurements(self, limits: SiteLimits) -> list[Measurement]:
        most_kvar = 1.2 * max(self.max_kw, self.max_kvar)
        return [
            Measurement("kw", "kW", -1.2 * max(self.max_kw, self.charge_kw), 1.2 * self.max_kw),
            Measurement("kvar", "kvar", -most_kvar, most_kvar, optional=True),
            Measurement("soc", "of capacity", 0, 1),
            *limits.bus_measurements(),
            TRIPPED,
        ]

    def setpoints(self, limits: SiteLimits) -> list[Setpoint]:
        kw, kvar = (-self.most_charge_kw, self.most_kw), self.max_kvar
        return [
            Setpoint("ref_kw", "kW", *kw, planned="ref_kw", pinnable=True, at_rest=0, released=0),
            Setpoint("ref_kvar", "kvar", -kvar, kvar, optional=True, planned="ref_kvar", at_rest=0, released=0),
            *reference_setpoints(limits, self.bus),
            *(self.droop.no_load_setpoints(limits) if self.droop else []),
            *self._resets(),
        ]

    def check_mapped(self, names: Collection[str]) -> None:
        super().check_mapped(names)
        require_one_form(names)

    def as_follower(self) -> "Battery":
        forming = {"frequency_droop_pct", "voltage_droop_pct", "forms_only_alone", "modbus"}
        return Battery.model_validate(self.model_dump(exclude=forming)).model_copy(update={"modbus": self.modbus})

    def told_only(self, setpoints: Collection[str]) -> Self:
        return self if self.droop or "ref_kvar" in setpoints else self.model_copy(update={"max_kvar": 0.0})

    def state_at_rest(self) -> BatteryState:
        return BatteryState(soc=(self.min_soc + self.max_soc) / 2)

    def state_from(self, measured: Values) -> BatteryState:
        return BatteryState(soc=min(max(measured["soc"], 0.0), 1.0))

    def held_back(self, setpoints: Values, measured: Values) -> Values:
        """A command that is held, or pinned, outlasts the step that it was made for."""
        soc, charging = measured.get("soc"), setpoints["ref_kw"] < 0
        if soc is None:
            return {}
        at_its_end = soc >= self.max_soc + SOC_SLACK if charging else soc <= self.min_soc - SOC_SLACK
        return {"ref_kw": 0.0} if at_its_end else {}

    def measured_cost_per_hour(self, measured: Values) -> float:
        return self.cost_per_kwh * max(measured["kw"], 0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_order("min_soc", "max_soc")
        if (self.frequency_droop_pct is None) != (self.voltage_droop_pct is None):
            raise SettingError(("voltage_droop_pct",), "a grid-forming battery needs both droops, and any other none")
        if self.forms_only_alone and (self.frequency_droop_pct, self.voltage_droop_pct) != (0, 0):
            raise SettingError(("forms_only_alone",), "a battery that never shares an island needs both droops at 0")
        if self.frequency_droop_pct is not None and not self.max_kvar:
            raise SettingError(("max_kvar",), "a grid-forming battery must be able to give kvar")
        if self.frequency_droop_pct is not None and self.modbus and self.modbus.sunspec:
            raise SettingError(("modbus", "sunspec"), "SunSpec has no points for droop references; use a register map")
        return self
