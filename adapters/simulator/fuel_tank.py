"""A simulated fuel tank. It starts full, and is filled again every two weeks."""

from collections.abc import Mapping
from typing import Any

from adapters.simulator.twin import Supply, Twin
from config.devices.fuel_tank import FuelTank
from config.devices.points import Values

DELIVERY_SECONDS = 14 * 86400


class FuelTankTwin(Twin[FuelTank]):
    remembered = ("level", "_seconds_since_delivery")
    level, _seconds_since_delivery = 1.0, 0.0

    def connect(self, twins: Mapping[str, Twin[Any]]) -> None:
        self._units = [twins[unit.name] for unit in self._site.drawing_on(self.device)]

    def _measure(self, kva: complex, supply: Supply) -> Values:
        return {"level": self.level}

    def _move(self, seconds: float) -> None:
        running = (unit for unit in self._units if unit.measurements.get("running"))
        burnt = seconds / 3600 * sum(unit.device.fuel_per_hour(unit.measurements["kw"]) for unit in running)
        self.level = max(self.level - burnt / self.device.capacity, 0.0)
        self._seconds_since_delivery += seconds
        if self._seconds_since_delivery >= DELIVERY_SECONDS:
            self.level, self._seconds_since_delivery = 1.0, 0.0
        for unit in self._units:
            unit.out_of_fuel = not self.level
