"""The plant at the start of a plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol, TypeVar, cast

from config.devices.state import DeviceState

State_co = TypeVar("State_co", bound=DeviceState, covariant=True)
# A device, and its setpoint.
Pinned = tuple[str, str]


class _HasState(Protocol[State_co]):
    @property
    def name(self) -> str: ...

    def state_at_rest(self) -> State_co: ...


@dataclass(frozen=True)
class Pin:
    value: float
    until: datetime


@dataclass(frozen=True)
class PlantState:
    """The plant as last measured."""

    pv_state: int
    # By name. A device that is left out is at rest.
    devices: Mapping[str, DeviceState] = field(default_factory=dict)
    # Devices that take no commands. A plan must leave them as they are.
    held: frozenset[str] = frozenset()
    # The highest import of this billing period.
    peak_kw: float = 0.0
    # What an operator has fixed, the oldest first. The exchange's are max_import_kw and max_export_kw.
    pins: Mapping[Pinned, Pin] = field(default_factory=dict)
    # Devices whose pin may cost the critical load, as an operator has confirmed.
    confirmed: frozenset[str] = frozenset()
    # Inverters that are to give nothing.
    switched_off: frozenset[str] = frozenset()
    # Connections that are open while another is closed. The plan does without them.
    lost_grids: frozenset[str] = frozenset()
    # What the utility has ordered for each connection.
    min_power_factor: float | None = None

    def of(self, device: _HasState[State_co]) -> State_co:
        """The device's state, as its own kind's class."""
        return cast(State_co, self.devices.get(device.name) or device.state_at_rest())

    @property
    def restricted(self) -> set[str]:
        return {name for name, state in self.devices.items() if state.restricted}
