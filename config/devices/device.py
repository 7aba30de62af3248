"""What every kind of device has."""

from typing import ClassVar, Self

from pydantic import model_validator

from config.errors import SettingError
from config.modbus import Address
from config.network import Network
from config.register_map import WRITABLE_TABLES, RegisterMap
from config.settings import Name, Settings


class Device(Settings):
    # The points that a register map of this kind declares.
    measurements: ClassVar[tuple[str, ...]]
    setpoints: ClassVar[tuple[str, ...]] = ()
    speaks_sunspec: ClassVar[bool] = False

    name: Name
    modbus: Address | None = None

    def check_place(self, network: Network) -> None:
        """Raise SettingError unless the device's place exists in the network."""
        raise NotImplementedError

    @property
    def commanded(self) -> bool:
        return bool(self.setpoints)

    def measured_points(self) -> tuple[str, ...]:
        return self.measurements

    def setpoints_in(self, registers: RegisterMap) -> tuple[str, ...]:
        """Every point of this map that the controller writes."""
        heartbeat = ("heartbeat",) if self.commanded and "heartbeat" in registers.points else ()
        return self.setpoints + heartbeat

    def check_map(self, registers: RegisterMap) -> None:
        written = self.setpoints_in(registers)
        needed = self.measured_points() + written
        known = dict.fromkeys(needed + (("local", "heartbeat") if written else ()))
        for name, point in registers.points.items():
            if name not in known:
                raise SettingError(("points", name), f"unknown point; {self.name} has {', '.join(known)}")
            if name in written and point.table not in WRITABLE_TABLES:
                raise SettingError(("points", name, "table"), "a setpoint must be a holding register or a coil")
        if missing := [name for name in needed if name not in registers.points]:
            raise SettingError(("points",), f"{self.name} also needs {', '.join(missing)}")

    @model_validator(mode="after")
    def _check_protocol(self) -> Self:
        if self.modbus and self.modbus.sunspec and not self.speaks_sunspec:
            raise SettingError(("modbus", "sunspec"), "this kind of device needs a register map")
        return self


class BusDevice(Device):
    bus: int

    def check_place(self, network: Network) -> None:
        if self.bus not in network.bus_index:
            raise SettingError(("bus",), f"unknown bus: the network has no bus {self.bus}")
