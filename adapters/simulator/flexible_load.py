"""A simulated charger."""

from datetime import datetime

from adapters.simulator.twin import Supply, Twin, consumption
from adapters.simulator.world import Conditions
from config.devices.flexible_load import FlexibleLoad
from config.devices.points import Values

# What a register's rounding may take from its least power, as a share of that.
ROUNDING = 0.01


class FlexibleLoadTwin(Twin[FlexibleLoad]):
    """Within each window it takes all that its limit allows, until it has its energy. Below its least, it pauses."""

    remembered = ("_deadline", "needed_kwh", "missed_kwh")
    # Of the open window, in seconds since 1970.
    _deadline: float | None = None
    needed_kwh = missed_kwh = 0.0

    def own_settings(self) -> Values:
        return {"limit_kw": self.device.max_kw}

    def _output_kva(self, conditions: Conditions, now: datetime) -> complex:
        load, limit_kw = self.device, self.setpoints["limit_kw"]
        deadline = next((closes.timestamp() for _, closes in load.windows(now, now, self._site.zone)), None)
        if deadline != self._deadline:
            self.missed_kwh += max(self.needed_kwh, 0)
            self._deadline, self.needed_kwh = deadline, load.energy_kwh if deadline else 0.0
        charges = self.needed_kwh > 0 and limit_kw >= (1 - ROUNDING) * load.min_kw
        return complex(-min(limit_kw, load.max_kw) if charges else 0)

    def _measure(self, kva: complex, supply: Supply) -> Values:
        return consumption(-kva) | {"needed_kwh": self.needed_kwh, "missed_kwh": self.missed_kwh}

    def _move(self, seconds: float) -> None:
        self.needed_kwh -= self.measurements.get("load_kw", 0) * seconds / 3600
