"""What every kind of device has."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import ClassVar, Self

from pydantic import model_validator

from config.devices.droop_unit import DroopUnit
from config.devices.points import Measurement, Points, Setpoint, SiteLimits, Values
from config.devices.state import DeviceState
from config.errors import SettingError
from config.modbus import Address
from config.network import ONLY_BUS, Network
from config.settings import Name, Settings


class Device(Settings):
    # Its table in the site file, and the name of its module in the model, the verifier and the simulator.
    kind: ClassVar[str]
    # Its number in the SCADA map.
    scada_code: ClassVar[int]
    speaks_sunspec: ClassVar[bool] = False
    # Losing it raises a critical alarm.
    vital: ClassVar[bool] = False
    # Its key in a plan's JSON and in the state file. None if it has nothing to plan.
    plan_key: ClassVar[str | None] = None
    # Those files give only this figure of it, as a bare number.
    bare_figure: ClassVar[str | None] = None
    # Power flows through it, so the site's balance is not known without its reading.
    carries_power: ClassVar[bool] = True
    # Its planned `kw` is what it takes from the network.
    consumes: ClassVar[bool] = False
    # The measurement that shows a planned figure, where that has another name.
    measured_as: ClassVar[Mapping[str, str]] = {}
    state_type: ClassVar[type[DeviceState]] = DeviceState
    # A state file may not leave it out.
    needs_state: ClassVar[bool] = False

    name: Name
    modbus: Address | None = None

    def measurements(self, limits: SiteLimits) -> list[Measurement]:
        raise NotImplementedError

    def setpoints(self, limits: SiteLimits) -> list[Setpoint]:
        """In the order of writing."""
        return []

    def points(self, limits: SiteLimits) -> Points:
        measurements = {point.name: point for point in self.measurements(limits)}
        return Points(measurements, {point.name: point for point in self.setpoints(limits)})

    def check_place(self, network: Network) -> None:
        """Raise SettingError unless the device's place exists in the network."""
        raise NotImplementedError

    def lies_in(self, part: Network) -> bool:
        raise NotImplementedError

    def check_mapped(self, names: Collection[str]) -> None:
        """Raise SettingError unless these optional points make sense together in one map."""

    def told_only(self, setpoints: Collection[str]) -> Self:
        """As it must be planned if it takes no other setpoints."""
        return self

    def state_at_rest(self) -> DeviceState:
        """What a plan starts from when nothing is known."""
        return self.state_type()

    def state_from(self, measured: Values) -> DeviceState:
        """Each field is the measurement of its name, or else as at rest."""
        at_rest = self.state_at_rest()
        return replace(at_rest, **{name: measured[name] for name in vars(at_rest) if name in measured})

    def held_back(self, setpoints: Values, measured: Values) -> Values:
        """The setpoints that its own measurements forbid while the site is connected, as they may be written."""
        return {}

    def measured_cost_per_hour(self, measured: Values) -> float:
        return 0.0

    @property
    def needs_modbus(self) -> bool:
        """Whether a site cannot be run unless it has an address."""
        return True

    @property
    def is_read(self) -> bool:
        return self.modbus is not None

    @property
    def unused_points(self) -> tuple[str, ...]:
        """Points that only other devices of its kind have. A map may name them all the same."""
        return ()

    @property
    def droop(self) -> DroopUnit | None:
        """None unless it can form the grid."""
        return None

    @property
    def rating_kw(self) -> float | None:
        """What a register in per cent is a share of."""
        return None

    @property
    def in_bus_load(self) -> bool:
        """Whether the power that it measures is part of its bus's nominal load."""
        return False

    @model_validator(mode="after")
    def _check_protocol(self) -> Self:
        if self.modbus and self.modbus.sunspec and not self.speaks_sunspec:
            raise SettingError(("modbus", "sunspec"), "this kind of device needs a profile or a register map")
        return self


class BusDevice(Device):
    # A site with a network file must give it.
    bus: int = ONLY_BUS

    def check_place(self, network: Network) -> None:
        if self.bus not in network.bus_index:
            raise SettingError(("bus",), f"unknown bus: the network has no bus {self.bus}")

    def lies_in(self, part: Network) -> bool:
        return self.bus in part.bus_index
