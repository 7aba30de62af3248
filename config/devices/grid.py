"""The tie to the main grid, with its breaker."""

from pydantic import Field

from config.devices.device import BusDevice
from config.errors import SettingError
from config.network import Network
from config.settings import Name, NonNegative


class Grid(BusDevice):
    measurements = ("closed", "kw", "kvar", "vm_pu", "hz")

    name: Name = "grid"
    voltage_pu: float = Field(gt=0.5, lt=1.5)
    max_import_kw: NonNegative
    max_export_kw: NonNegative
    max_kvar: NonNegative

    def check_place(self, network: Network) -> None:
        super().check_place(network)
        bus = network.buses[network.bus_index[self.bus]]
        if not bus.min_pu <= self.voltage_pu <= bus.max_pu:
            band = f"{bus.min_pu:g} to {bus.max_pu:g}"
            raise SettingError(("voltage_pu",), f"outside the limits of bus {self.bus}, {band}")
