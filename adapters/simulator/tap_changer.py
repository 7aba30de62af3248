"""A simulated tap changer."""

import math
from collections.abc import Mapping
from typing import Any

from adapters.simulator.twin import Installation, Supply, Twin
from config.devices.points import Values
from config.devices.tap_changer import TapChanger
from config.network import Network


class TapChangerTwin(Twin[TapChanger]):
    """Moves towards its target one position at a time."""

    remembered = ("position", "_travel_seconds")
    stays_put = True

    def __init__(self, tap: TapChanger, installation: Installation) -> None:
        super().__init__(tap, installation)
        self.position, self._travel_seconds = tap.nearest_position(0), 0.0

    def own_settings(self) -> Values:
        return {"target_position": self.device.nearest_position(0)}

    def state_at(self, level: float) -> dict[str, Any]:
        return {"setpoints": {"target_position": round(level)}, "position": round(level)}

    @property
    def moving(self) -> bool:
        return self.position != self.setpoints["target_position"]

    def ratio_changes(self, part: Network) -> Mapping[int, float]:
        return dict.fromkeys(self.device.branches(part), self.position * self.device.step_pct / 100)

    def write(self, setpoints: Values) -> None:
        if (pulse := setpoints.get("raise", 0) - setpoints.get("lower", 0)) and not self.suffers("stuck_tap"):
            setpoints = {"target_position": self.setpoints["target_position"] + pulse}
        super().write({name: value for name, value in setpoints.items() if name == "target_position"})

    def objection(self, point: str, value: float) -> str | None:
        leaps = point == "target_position" and abs(value - self.measurements["position"]) > 1
        return "told to move more than one position at once" if leaps else None

    def mirror(self, measurements: Values) -> None:
        super().mirror(measurements)
        self.position = round(measurements["position"])
        self.write({"target_position": self.position})

    def _measure(self, kva: complex, supply: Supply) -> Values:
        return {"position": self.position}

    def _move(self, seconds: float) -> None:
        tap = self.device
        if self.moving and self.suffers("stuck_tap"):
            return
        target = tap.nearest_position(round(self.setpoints["target_position"]))
        self._travel_seconds += seconds
        while target != self.position and self._travel_seconds >= tap.seconds_per_change:
            self.position += int(math.copysign(1, target - self.position))
            self._travel_seconds -= tap.seconds_per_change
        if target == self.position:
            self._travel_seconds = 0.0
