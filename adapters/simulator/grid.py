"""A simulated grid connection. It gives whatever the power flow leaves to it."""

from datetime import datetime

from adapters.simulator.twin import Supply, Twin
from adapters.simulator.world import Conditions
from config.devices.grid import Grid
from config.devices.points import Values


class GridTwin(Twin[Grid]):
    def output_kva(self, conditions: Conditions, now: datetime) -> complex:
        return 0j

    def _measure(self, kva: complex, supply: Supply) -> Values:
        exchange = supply.state.grids_kva.get(self.device.bus, 0j) if supply.state else 0j
        closed = not self.suffers("outage") and supply.conditions.grid_live
        own = {"closed": float(closed), "kw": exchange.real, "kvar": exchange.imag}
        return own | self._at_bus(self.device.bus, supply)
