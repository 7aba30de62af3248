"""A simulated load, with its breaker."""

from datetime import datetime

from adapters.simulator.twin import Supply, Twin, consumption
from adapters.simulator.world import Conditions
from config.devices.load import Load
from config.devices.points import Values


class LoadTwin(Twin[Load]):
    stays_put = True

    def own_settings(self) -> Values:
        return {"close": 1}

    def _output_kva(self, conditions: Conditions, now: datetime) -> complex:
        """A share of a bus's load is drawn with that already, so only its shedding changes anything."""
        return (self.device.in_bus_load - self.setpoints["close"]) * self._demand_kva(conditions)

    def _measure(self, kva: complex, supply: Supply) -> Values:
        closed, demand = self.setpoints["close"], self._demand_kva(supply.conditions)
        served = closed * (supply.state is not None)
        own = {"closed": closed, "unserved_kw": (1 - served) * demand.real}
        return consumption(served * demand) | own | self._at_bus(self.device.bus, supply)

    def _demand_kva(self, conditions: Conditions) -> complex:
        load, network = self.device, self._network
        kw = conditions.step.demand_kw(load, network) * conditions.load_factors.get(load.bus, 1)
        return kw * complex(1, load.kvar_per_kw(network))
