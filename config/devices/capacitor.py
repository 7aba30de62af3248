"""A switched capacitor bank of equal stages."""

from dataclasses import dataclass

from pydantic import Field

from config.devices.device import BusDevice
from config.devices.points import Measurement, Setpoint, SiteLimits, Values
from config.devices.state import DeviceState, Whole
from config.settings import NonNegative, Positive


@dataclass(frozen=True)
class CapacitorState(DeviceState):
    stages_on: Whole = 0


class Capacitor(BusDevice):
    kind = "capacitor"
    scada_code = 10
    plan_key = "capacitors"
    state_type = CapacitorState

    # At 1 pu.
    kvar_per_stage: Positive
    stages: int = Field(default=1, ge=1, le=50)
    # For each stage that goes on or off.
    cost_per_switching: NonNegative
    # A stage that has gone off holds its charge, and may not go on again before this.
    discharge_seconds: float = Field(default=300.0, ge=0, le=3600)

    def kvar_at(self, stages_on: float, vm_pu: float) -> float:
        return stages_on * self.kvar_per_stage * vm_pu**2

    def measurements(self, limits: SiteLimits) -> list[Measurement]:
        return [Measurement("stages_on", "", 0, self.stages)]

    def setpoints(self, limits: SiteLimits) -> list[Setpoint]:
        return [Setpoint("target_stages", "", 0, self.stages, planned="stages_on", pinnable=True, at_rest=0)]

    def state_at_rest(self) -> CapacitorState:
        return CapacitorState()

    def state_from(self, measured: Values) -> CapacitorState:
        return CapacitorState(round(measured["stages_on"]))
