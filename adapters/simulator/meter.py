"""A simulated meter of a bus's load."""

from adapters.simulator.twin import Supply, Twin, consumption
from config.devices.meter import Meter
from config.devices.points import Values


class MeterTwin(Twin[Meter]):
    def _measure(self, kva: complex, supply: Supply) -> Values:
        bus = self.device.bus
        return consumption(supply.bus_loads_kva[supply.network.bus_index[bus]]) | self._at_bus(bus, supply)
