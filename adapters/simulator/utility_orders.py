"""The simulated utility's orders. They are those of the scenario."""

from adapters.simulator.twin import Supply, Twin
from config.devices.points import Values
from config.devices.utility_orders import SWITCHES, UtilityOrders
from config.site.orders import Orders


class UtilityOrdersTwin(Twin[UtilityOrders]):
    def _measure(self, kva: complex, supply: Supply) -> Values:
        orders = (self.suffers("orders") and self.faults["orders"].orders) or Orders()
        given = {name: float(value) for name, value in orders if value is not None}
        switches = {switch: float(limit in given) for limit, switch in SWITCHES.items()}
        return dict.fromkeys(SWITCHES, 0.0) | given | switches
