"""A simulated PV inverter."""

from datetime import datetime

from adapters.clamp import clamp
from adapters.simulator.twin import Supply, Twin
from adapters.simulator.world import Conditions
from config.devices.points import Values
from config.devices.pv import Pv


class PvTwin(Twin[Pv]):
    def own_settings(self) -> Values:
        return {"limit_kw": self.device.rated_kw, "ref_kvar": 0}

    def _output_kva(self, conditions: Conditions, now: datetime) -> complex:
        pv = self.device
        kw = clamp(self.setpoints["limit_kw"], 0, pv.rated_kw * min(conditions.sun_share, 1))
        return complex(kw, clamp(self.setpoints["ref_kvar"], -pv.max_kvar, pv.max_kvar))

    def _measure(self, kva: complex, supply: Supply) -> Values:
        return {"kw": kva.real, "kvar": kva.imag, "vm_pu": self._at_bus(self.device.bus, supply)["vm_pu"]}
