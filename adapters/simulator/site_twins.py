"""The simulated battery and loads."""

from collections.abc import Collection
from datetime import datetime

from adapters.clamp import clamp
from adapters.physics import DroopLine, Former
from adapters.simulator.twins import Twin
from config.devices.battery import Battery
from config.devices.flexible_load import FlexibleLoad
from config.devices.load import Load
from config.site.site import Site

FIRST_SOC = 0.5


class BatteryTwin(Twin):
    """It acts at once. It knows nothing of `min_soc` and `max_soc`, and stops only when it is empty or full."""

    remembered = ("soc",)

    def __init__(self, battery: Battery, nominal_hz: float) -> None:
        super().__init__({"ref_kw": 0, "ref_kvar": 0, "ref_hz": nominal_hz, "ref_pu": 1})
        self.battery, self._nominal_hz, self.soc = battery, nominal_hz, FIRST_SOC

    def output_kva(self) -> complex:
        """Of one that follows the grid."""
        kvar = self.battery.max_kvar
        return complex(
            clamp(self.setpoints["ref_kw"], *self._range_kw(0)), clamp(self.setpoints["ref_kvar"], -kvar, kvar)
        )

    def former(self, overload: float) -> Former | None:
        if (unit := self.battery.droop) is None:
            return None
        held, kvar = self.setpoints, unit.max_kvar * (1 + overload)
        kw_per_hz, kvar_per_pu = 1 / unit.hz_per_kw(self._nominal_hz), 1 / unit.pu_per_kvar
        return Former(
            unit.bus,
            DroopLine(held["ref_kw"] + kw_per_hz * held["ref_hz"], kw_per_hz, *self._range_kw(overload)),
            DroopLine(held["ref_kvar"] + kvar_per_pu * held["ref_pu"], kvar_per_pu, -kvar, kvar),
        )

    def _range_kw(self, overload: float) -> tuple[float, float]:
        kw = self.battery.max_kw * (1 + overload)
        return -kw * (self.soc < 1), kw * (self.soc > 0)

    def _move(self, seconds: float) -> None:
        self.soc = clamp(self.soc + self.battery.soc_change(self.measurements.get("kw", 0), seconds / 3600), 0, 1)


class LoadTwin(Twin):
    def __init__(self, load: Load) -> None:
        super().__init__({"close": 1})
        self.load = load

    def _revert(self, names: Collection[str], grid_live: bool) -> None:
        """Left to itself a breaker stays where it is."""


class FlexibleTwin(Twin):
    """Within each window it takes all that its limit allows, until it has its energy."""

    remembered = ("_deadline", "needed_kwh", "missed_kwh")

    def __init__(self, load: FlexibleLoad, site: Site) -> None:
        super().__init__({"limit_kw": load.max_kw})
        self.load, self._zone = load, site.zone
        # Of the open window, in seconds since 1970.
        self._deadline: float | None = None
        self.needed_kwh = self.missed_kwh = 0.0

    def drawn_kw(self, now: datetime) -> float:
        deadline = next((closes.timestamp() for _, closes in self.load.windows(now, now, self._zone)), None)
        if deadline != self._deadline:
            self.missed_kwh += max(self.needed_kwh, 0)
            self._deadline, self.needed_kwh = deadline, self.load.energy_kwh if deadline else 0.0
        return clamp(self.setpoints["limit_kw"], 0, self.load.max_kw) if self.needed_kwh > 0 else 0.0

    def _move(self, seconds: float) -> None:
        self.needed_kwh -= self.measurements.get("load_kw", 0) * seconds / 3600
