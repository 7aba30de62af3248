"""What every kind of device has."""

from typing import ClassVar

from config.errors import SettingError
from config.modbus import Address, RegisterMap
from config.network import Network
from config.settings import Name, Settings


class Device(Settings):
    # The points that a register map of this kind declares.
    measurements: ClassVar[tuple[str, ...]]
    setpoints: ClassVar[tuple[str, ...]] = ()

    name: Name
    modbus: Address | None = None

    def check_place(self, network: Network) -> None:
        """Raise SettingError unless the device's place exists in the network."""
        raise NotImplementedError

    def check_map(self, registers: RegisterMap) -> None:
        needed = self.measurements + self.setpoints
        for name, point in registers.points.items():
            if name not in needed:
                raise SettingError(("points", name), f"unknown point; {self.name} has {', '.join(needed)}")
            if name in self.setpoints and point.table != "holding":
                raise SettingError(("points", name, "table"), "a setpoint must be a holding register")
        if missing := [name for name in needed if name not in registers.points]:
            raise SettingError(("points",), f"{self.name} also needs {', '.join(missing)}")


class BusDevice(Device):
    bus: int

    def check_place(self, network: Network) -> None:
        if self.bus not in network.bus_index:
            raise SettingError(("bus",), f"unknown bus: the network has no bus {self.bus}")
