"""A dispatchable unit with frequency and voltage droop."""

from typing import Self

from pydantic import Field, model_validator

from config.devices.device import BusDevice
from config.settings import NonNegative, Number, Positive


class Generator(BusDevice):
    measurements = ("running", "kw", "kvar")
    setpoints = ("ref_kw", "ref_kvar", "ref_hz", "ref_pu", "run")

    min_kw: NonNegative
    max_kw: Positive
    min_kvar: Number
    max_kvar: Positive
    cost_per_kwh: Number
    cost_per_kvarh: NonNegative = 0.0
    no_load_cost_per_hour: NonNegative
    start_cost: NonNegative
    ramp_kw_per_minute: Positive
    frequency_droop_pct: float = Field(gt=0, le=100)
    voltage_droop_pct: float = Field(gt=0, le=100)
    start_delay_seconds: float = Field(default=0.0, ge=0, le=86400)
    min_up_minutes: NonNegative = 0.0
    min_down_minutes: NonNegative = 0.0

    def hz_per_kw(self, nominal_hz: float) -> float:
        return self.frequency_droop_pct / 100 * nominal_hz / self.max_kw

    @property
    def pu_per_kvar(self) -> float:
        return self.voltage_droop_pct / 100 / self.max_kvar

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_order("min_kw", "max_kw")
        self.require_order("min_kvar", "max_kvar")
        return self
