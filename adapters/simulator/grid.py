"""A simulated grid connection. It gives whatever the power flow leaves to it."""

from dataclasses import replace
from datetime import datetime

from adapters.simulator.relay import Relay, is_within_window
from adapters.simulator.twin import Installation, Supply, Twin
from adapters.simulator.world import Conditions
from config.devices.grid import Grid
from config.devices.points import CLOSE, Values


class GridTwin(Twin[Grid]):
    """A breaker that the controller does not operate is closed whenever the utility is live."""

    remembered = ("relay",)

    def __init__(self, grid: Grid, installation: Installation) -> None:
        super().__init__(grid, installation)
        latches = installation.mapped is None or "tripped" in installation.mapped
        self.relay = Relay(latches) if grid.may_operate else None
        self._utility_is_live = True

    def switched(self, conditions: Conditions) -> Conditions:
        if self.relay is None:
            return conditions
        self.set_faults(conditions.faults.get(self.device.name, {}))
        self._utility_is_live = not self.suffers("outage") and conditions.grid_live
        self.relay.protect(self._utility_is_live, is_faulted=self.relay.closed and self.suffers("lockout"))
        return conditions if self.relay.closed else replace(conditions, opened=conditions.opened | {self.device.name})

    def output_kva(self, conditions: Conditions, now: datetime) -> complex:
        return 0j

    def write(self, setpoints: Values) -> None:
        if self.relay:
            self.relay.obey_all(setpoints, is_stuck=lambda: self.suffers("stuck_breaker"))
        self._move(0)

    def objection(self, point: str, value: float) -> str | None:
        if self.relay is None or point != CLOSE or self.relay.closed:
            return None
        if not self._utility_is_live:
            return "told to close onto a dead utility"
        if self.relay.lockout:
            return "told to close against a lockout"
        return (
            None if self._needs_no_check or is_within_window(*self._differences) else "told to close out of synchronism"
        )

    @property
    def _needs_no_check(self) -> bool:
        """Its side is dead, or in phase through another connection."""
        return not self.measurements.get("hz") or not self._islanded

    @property
    def _differences(self) -> tuple[float, float]:
        measured = self.measurements
        return measured["hz"] - self._site.frequency.nominal_hz, measured["vm_pu"] - self.device.voltage_pu

    def _move(self, seconds: float) -> None:
        if self.relay is None or self.relay.closed or not self._utility_is_live:
            return
        if self._needs_no_check:
            self.relay.close_unchecked()
        else:
            self.relay.turn(*self._differences, seconds)

    def _measure(self, kva: complex, supply: Supply) -> Values:
        exchange = supply.state.grids_kva.get(self.device.bus, 0j) if supply.state else 0j
        closed = not self.suffers("outage") and supply.conditions.feeds(self.device)
        own = {"closed": float(closed), "kw": exchange.real, "kvar": exchange.imag}
        return own | self._at_bus(self.device.bus, supply) | self._of_the_relay()

    def _of_the_relay(self) -> dict[str, float]:
        if self.relay is None:
            return {}
        return {
            "utility_vm_pu": self._utility_is_live * self.device.voltage_pu,
            "utility_hz": self._utility_is_live * self._site.frequency.nominal_hz,
            "tripped": float(self.relay.tripped),
            "lockout": float(self.relay.lockout),
        }
