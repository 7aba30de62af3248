"""A simulated generating set."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

from adapters.clamp import clamp
from adapters.physics import Former
from adapters.simulator.twin import DroopTwin, Supply
from adapters.simulator.world import Conditions
from config.devices.generator import Generator
from config.devices.points import Values


class GeneratorTwin(DroopTwin[Generator]):
    """Comes on line at its minimum after the start delay, and ramps down to it before it leaves.

    The ramp limits the reference. Droop acts at once, anywhere from no load to the rating. A unit with no droops
    leaves a dead network, and starts again when that is live.
    """

    remembered = ("running", "_starting_seconds", "_ramped_kw")
    running = _dead = False
    _starting_seconds = _ramped_kw = _site_needs_kw = 0.0

    def own_settings(self) -> Values:
        return {**super().own_settings(), "run": 0}

    def state_at(self, level: float) -> dict[str, Any]:
        return {"setpoints": self.setpoints | {"run": 1, "ref_kw": level}, "running": True, "_ramped_kw": level}

    @property
    def moving(self) -> bool:
        return (self.running and self._ramped_kw != self._wanted_kw) or self.running != bool(self.setpoints["run"])

    @property
    def _wanted_kw(self) -> float:
        """A set that takes only start and stop follows the site's load."""
        told = self._mapped is None or "ref_kw" in self._mapped
        return clamp(self.setpoints["ref_kw"] if told else self._site_needs_kw, self.device.min_kw, self.device.max_kw)

    def _revert(self, names: Collection[str], grid_live: bool) -> None:
        """Left to itself it stops, unless it may be carrying an island."""
        if grid_live:
            super()._revert(names, grid_live)

    def _move(self, seconds: float) -> None:
        unit, run = self.device, bool(self.setpoints["run"])
        trips = self.running and self.suffers("trip")
        fails_to_start = run and not self.running and self.suffers("failed_start")
        # A unit that has tripped cannot start again while the cause lasts.
        if trips or fails_to_start or "trip" in self.faults or self.out_of_fuel or (self._dead and not unit.droop):
            self.running, self._starting_seconds = False, 0.0
            return
        if not self.running:
            self._starting_seconds = self._starting_seconds + seconds if run else 0.0
            self.running = run and self._starting_seconds >= unit.start_delay_seconds
            self._ramped_kw = unit.min_kw
            return
        reach = unit.ramp_kw_per_minute * seconds / 60
        self._ramped_kw = clamp(
            self._wanted_kw if run else unit.min_kw, self._ramped_kw - reach, self._ramped_kw + reach
        )
        if not run and self._ramped_kw == unit.min_kw:
            self.running, self._starting_seconds = False, 0.0

    def _output_kva(self, conditions: Conditions, now: datetime) -> complex:
        kvar = clamp(self.setpoints["ref_kvar"], self.device.min_kvar, self.device.max_kvar)
        return self.running * complex(self._ramped_kw, kvar)

    def _former(self, overload: float) -> Former | None:
        unit, spare_kvar = self.device, overload * self.device.max_kvar
        kw, kvar = (0, unit.max_kw * (1 + overload)), (unit.min_kvar - spare_kvar, unit.max_kvar + spare_kvar)
        return self._droop_lines(unit.droop, self._ramped_kw, kw, kvar) if self.running and unit.droop else None

    def _measure(self, kva: complex, supply: Supply) -> Values:
        self._dead = supply.state is None
        self._site_needs_kw = kva.real + (supply.state.grid_kva.real if supply.state else 0)
        at_terminals = {name: self.running * value for name, value in self._at_bus(self.device.bus, supply).items()}
        return {"running": float(self.running), "kw": kva.real, "kvar": kva.imag} | at_terminals
