"""A simulated PV inverter."""

from datetime import datetime
from typing import TypeVar

from adapters.clamp import clamp
from adapters.physics import DroopLine, Former
from adapters.simulator.twin import Supply, Twin
from adapters.simulator.world import Conditions
from config.devices.curtailable import Curtailable
from config.devices.points import Values
from config.devices.pv import Pv

# What IEEE 1547-2018 asks of an inverter of category B.
KVAR_PER_RATED_KW = 0.44
NO_OUTPUT = DroopLine(0, 0, 0, 0)
Unit = TypeVar("Unit", bound=Curtailable)


class CurtailableTwin(Twin[Unit]):
    def own_settings(self) -> Values:
        return {"limit_kw": self.device.rated_kw, "ref_kvar": 0}

    def _output_kva(self, conditions: Conditions, now: datetime) -> complex:
        pv = self.device
        kvar = 0 if self.curves.volt_var else clamp(self.setpoints["ref_kvar"], -pv.max_kvar, pv.max_kvar)
        return complex(self._limited_kw(conditions), kvar)

    def _offered_kw(self, conditions: Conditions) -> float:
        return conditions.step.offered_kw(self.device, conditions.sun_share)

    def _limited_kw(self, conditions: Conditions) -> float:
        return clamp(self.setpoints["limit_kw"], 0, self._offered_kw(conditions))

    def _measure(self, kva: complex, supply: Supply) -> Values:
        own = {"kw": kva.real, "kvar": kva.imag, "vm_pu": self._at_bus(self.device.bus, supply)["vm_pu"]}
        return own | self._shown_trip()


class PvTwin(CurtailableTwin[Pv]):
    def backstops(self, conditions: Conditions) -> list[Former]:
        pv, frequency_watt, volt_var = self.device, self.curves.frequency_watt, self.curves.volt_var
        backstops = []
        if frequency_watt:
            kw, offered_kw = self._limited_kw(conditions), self._offered_kw(conditions)
            lines = frequency_watt.lines(self._site.frequency.nominal_hz, pv.rated_kw, kw, offered_kw)
            backstops += [Former(pv.bus, line, NO_OUTPUT) for line in lines]
        if volt_var:
            most_kvar = pv.max_kvar or KVAR_PER_RATED_KW * pv.rated_kw
            backstops += [Former(pv.bus, NO_OUTPUT, line) for line in volt_var.lines(most_kvar)]
        return backstops
