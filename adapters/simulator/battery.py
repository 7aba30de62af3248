"""A simulated battery."""

from datetime import datetime

from adapters.clamp import clamp
from adapters.physics import Former
from adapters.simulator.twin import DroopTwin, Installation, Supply
from adapters.simulator.world import Conditions
from config.devices.battery import Battery
from config.devices.points import Values


class BatteryTwin(DroopTwin[Battery]):
    """It acts at once. It knows nothing of `min_soc` and `max_soc`, and stops only when it is empty or full."""

    remembered = ("soc",)

    def __init__(self, battery: Battery, installation: Installation) -> None:
        super().__init__(battery, installation)
        self.soc = clamp(0.5, battery.min_soc, battery.max_soc)

    def _output_kva(self, conditions: Conditions, now: datetime) -> complex:
        if self.suffers("trip"):
            return 0j
        kvar = self.device.max_kvar
        kw = clamp(self.setpoints["ref_kw"], *self._range_kw(0))
        return complex(kw, clamp(self.setpoints["ref_kvar"], -kvar, kvar))

    def _former(self, overload: float) -> Former | None:
        if self.suffers("trip"):
            return None
        unit, kvar = self.device.droop, self.device.max_kvar * (1 + overload)
        kw = self._range_kw(overload)
        return self._droop_lines(unit, self.setpoints["ref_kw"], kw, (-kvar, kvar)) if unit else None

    @property
    def forms_only_alone(self) -> bool:
        return self.device.forms_only_alone

    def _range_kw(self, overload: float) -> tuple[float, float]:
        battery, most = self.device, 1 + overload
        return -most * battery.charge_kw * (self.soc < 1), most * battery.max_kw * (self.soc > 0)

    def _measure(self, kva: complex, supply: Supply) -> Values:
        own = {"kw": kva.real, "kvar": kva.imag, "soc": self.soc}
        return own | self._at_bus(self.device.bus, supply) | self._shown_trip()

    def _move(self, seconds: float) -> None:
        self.soc = clamp(self.soc + self.device.soc_change(self.measurements.get("kw", 0), seconds / 3600), 0, 1)
