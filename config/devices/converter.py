"""What inverters share: a fault that they hold until it is reset."""

from collections.abc import Collection

from pydantic import Field

from config.devices.device import BusDevice
from config.devices.points import RESET, Measurement, Setpoint
from config.errors import SettingError

TRIPPED = Measurement("tripped", "", 0, 1, optional=True)


class Converter(BusDevice):
    # How often the daemon may reset its fault, until it has stayed sound again.
    max_resets: int = Field(default=0, ge=0, le=10)

    @property
    def unused_points(self) -> tuple[str, ...]:
        return () if self.max_resets else (RESET,)

    def check_mapped(self, names: Collection[str]) -> None:
        if self.max_resets and not {TRIPPED.name, RESET}.issubset(names):
            raise SettingError(("points",), f"for max_resets, {self.name} needs {TRIPPED.name} and {RESET}")

    def _resets(self) -> list[Setpoint]:
        return [Setpoint(RESET, "", 1, 1, optional=True)] if self.max_resets else []
