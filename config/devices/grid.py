"""The connection to the utility, with its meter and its breaker."""

from pydantic import Field

from config.devices.device import BusDevice
from config.devices.points import Measurement, SiteLimits
from config.errors import SettingError
from config.network import Network
from config.settings import Name, NonNegative


class Grid(BusDevice):
    kind = "grid"
    scada_code = 1
    speaks_sunspec = True
    vital = True
    plan_key = "grid"

    name: Name = "grid"
    voltage_pu: float = Field(default=1.0, gt=0.5, lt=1.5)
    max_import_kw: NonNegative
    max_export_kw: NonNegative
    max_kvar: NonNegative = Field(default_factory=lambda given: max(given["max_import_kw"], given["max_export_kw"]))

    def measurements(self, limits: SiteLimits) -> list[Measurement]:
        """A site that cannot island has no breaker to read."""
        return [
            Measurement("closed", "", 0, 1, optional=True),
            Measurement("kw", "kW", -limits.most_kw, limits.most_kw),
            Measurement("kvar", "kvar", -limits.most_kw, limits.most_kw, optional=True),
            *limits.bus_measurements(),
        ]

    def check_place(self, network: Network) -> None:
        super().check_place(network)
        bus = network.buses[network.bus_index[self.bus]]
        if not bus.min_pu <= self.voltage_pu <= bus.max_pu:
            band = f"{bus.min_pu:g} to {bus.max_pu:g}"
            raise SettingError(("voltage_pu",), f"outside the limits of bus {self.bus}, {band}")
