"""The registers in which the utility gives its orders."""

from collections.abc import Collection

from pydantic import Field

from config.devices.device import Device
from config.devices.points import Measurement, SiteLimits
from config.errors import SettingError
from config.network import Network
from config.settings import LARGEST_NUMBER, Name

# Each limit, and the point that switches it on.
SWITCHES = {
    "max_import_kw": "import_limited",
    "max_export_kw": "export_limited",
    "min_power_factor": "power_factor_limited",
}


class UtilityOrders(Device):
    kind = "utility_orders"
    scada_code = 12
    carries_power = False

    name: Name = "utility"
    # For how long its last orders stand when it does not answer.
    keep_minutes: float = Field(default=60.0, ge=0, le=1e6)

    def measurements(self, limits: SiteLimits) -> list[Measurement]:
        states = ("disconnect", "may_reconnect", "may_act", *SWITCHES.values())
        return [
            *(Measurement(name, "", 0, 1, optional=True) for name in states),
            Measurement("max_import_kw", "kW", 0, LARGEST_NUMBER, optional=True),
            Measurement("max_export_kw", "kW", 0, LARGEST_NUMBER, optional=True),
            Measurement("min_power_factor", "of 1", 0, 1, optional=True),
        ]

    def check_mapped(self, names: Collection[str]) -> None:
        for limit, switch in SWITCHES.items():
            if switch in names and limit not in names:
                raise SettingError(("points", switch), f"needs {limit} too")

    def check_place(self, network: Network) -> None:
        """It has none of its own."""

    def lies_in(self, part: Network) -> bool:
        return False
