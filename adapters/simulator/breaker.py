"""A simulated breaker in the network, with its relay."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from adapters.simulator.relay import Relay, is_within_window
from adapters.simulator.twin import Installation, Supply, Twin
from adapters.simulator.world import Conditions
from config.devices.breaker import Breaker
from config.devices.points import CLOSE, Values


@dataclass(frozen=True)
class Terminal:
    """One side of a breaker. Both are zero while it is dead."""

    vm_pu: float = 0.0
    hz: float = 0.0
    # Whether a connection holds its phase.
    connected: bool = False


class BreakerTwin(Twin[Breaker]):
    def __init__(self, breaker: Breaker, installation: Installation) -> None:
        super().__init__(breaker, installation)
        self.relay = Relay(latches=False, closed=not breaker.is_tie)
        self._from, self._to, self._in_phase = Terminal(), Terminal(), True

    def state(self) -> dict[str, Any]:
        return dict(vars(self.relay))

    def restore(self, state: Mapping[str, Any]) -> None:
        vars(self.relay).update(state)

    def switched(self, conditions: Conditions) -> Conditions:
        self.set_faults(conditions.faults.get(self.device.name, {}))
        self.relay.protect(utility_is_live=True, is_faulted=self.relay.closed and self.suffers("lockout"))
        return conditions

    def sense(self, one: Terminal, other: Terminal, is_one_part: bool, through_kva: complex) -> None:
        """After the power flows of both its sides."""
        self._from, self._to = one, other
        self._in_phase = is_one_part or (one.connected and other.connected)
        self.measurements |= {"through_kw": through_kva.real, "through_kvar": through_kva.imag}

    def write(self, setpoints: Values) -> None:
        self.relay.obey_all(setpoints, is_stuck=lambda: self.suffers("stuck_breaker"))
        self._move(0)

    def objection(self, point: str, value: float) -> str | None:
        if point != CLOSE or self.relay.closed:
            return None
        if self.relay.lockout:
            return "told to close against a lockout"
        return (
            None if self._needs_no_check or is_within_window(*self._differences) else "told to close out of synchronism"
        )

    @property
    def _needs_no_check(self) -> bool:
        return self._in_phase or not (self._from.hz and self._to.hz)

    @property
    def _differences(self) -> tuple[float, float]:
        return self._to.hz - self._from.hz, self._to.vm_pu - self._from.vm_pu

    def _move(self, seconds: float) -> None:
        if self.relay.closed:
            return
        if self._needs_no_check:
            self.relay.close_unchecked()
        else:
            self.relay.turn(*self._differences, seconds)

    def _measure(self, kva: complex, supply: Supply) -> Values:
        states = {"closed": self.relay.closed, "lockout": self.relay.lockout, "tripped": self.relay.tripped}
        return {name: float(state) for name, state in states.items()} | self._at_bus(self.device.to_bus, supply)
