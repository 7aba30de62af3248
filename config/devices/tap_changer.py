"""An on-load tap changer on the from side of a branch."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

from pydantic import Field, model_validator

from config.devices.device import Device
from config.devices.points import Measurement, Setpoint, SiteLimits, Values
from config.devices.state import DeviceState, Whole
from config.errors import SettingError
from config.network import Network
from config.settings import NonNegative

# In place of `target_position`: a write of 1 moves the position up, or down, by one.
PULSES = ("raise", "lower")


@dataclass(frozen=True)
class TapState(DeviceState):
    position: Whole
    # If it is short of them, how many more changes it may make.
    changes_left: int | None = None

    @property
    def restricted(self) -> bool:
        return self.changes_left is not None


class TapChanger(Device):
    kind = "tap_changer"
    scada_code = 4
    plan_key = "taps"
    bare_figure = "position"
    state_type = TapState
    needs_state = True

    from_bus: int
    to_bus: int
    step_pct: float = Field(gt=0, le=10)
    min_position: int = Field(ge=-100, le=100)
    max_position: int = Field(ge=-100, le=100)
    max_changes_per_step: int = Field(ge=0, le=200)
    cost_per_change: NonNegative
    seconds_per_change: float = Field(default=5.0, gt=0, le=900)
    max_changes_per_day: int = Field(default=100, ge=0, le=100_000)

    def nearest_position(self, position: int) -> int:
        return min(max(position, self.min_position), self.max_position)

    def measurements(self, limits: SiteLimits) -> list[Measurement]:
        return [Measurement("position", "", self.min_position, self.max_position)]

    def setpoints(self, limits: SiteLimits) -> list[Setpoint]:
        positions = self.min_position, self.max_position
        return [
            Setpoint("target_position", "", *positions, optional=True, planned="position", pinnable=True),
            *(Setpoint(pulse, "", 0, 1, optional=True) for pulse in PULSES),
        ]

    def check_mapped(self, names: Collection[str]) -> None:
        if {"target_position", *PULSES}.intersection(names) not in ({"target_position"}, set(PULSES)):
            raise SettingError(("points",), f"{self.name} needs either target_position, or raise and lower")

    def state_at_rest(self) -> TapState:
        return TapState(position=0)

    def state_from(self, measured: Values) -> TapState:
        return TapState(position=round(measured["position"]))

    def branches(self, network: Network) -> list[int]:
        """The branches that it moves: transformers in parallel move together."""
        ends = self.from_bus, self.to_bus
        return [i for i, branch in enumerate(network.branches) if (branch.from_bus, branch.to_bus) == ends]

    def lies_in(self, part: Network) -> bool:
        return self.from_bus in part.bus_index

    def check_place(self, network: Network) -> None:
        for key, bus in (("from_bus", self.from_bus), ("to_bus", self.to_bus)):
            if bus not in network.bus_index:
                raise SettingError((key,), f"unknown bus: the network has no bus {bus}")
        if not self.branches(network):
            cause = f"no branch in service runs from bus {self.from_bus} to bus {self.to_bus}{self._hint(network)}"
            raise SettingError(("from_bus",), cause)

    def _hint(self, network: Network) -> str:
        """At the branch that may have been meant."""
        if any((b.to_bus, b.from_bus) == (self.from_bus, self.to_bus) for b in network.branches):
            return "; one runs the other way, so swap from_bus and to_bus"
        if joined := network.windings_between(self.from_bus, self.to_bus):
            star, windings = joined
            ends = ", or ".join(f"from bus {b.from_bus} to bus {b.to_bus}" for b in windings)
            return f"; a three-winding transformer joins them at its star point, bus {star}, so give a winding: {ends}"
        return ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_order("min_position", "max_position")
        if max(-self.min_position, self.max_position) * self.step_pct > 50:
            raise SettingError(("step_pct",), "the end positions would change the ratio by more than 50%")
        return self
