"""The simulated plant: the twins, joined by the physics, as time passes."""

import threading
from collections.abc import Callable, Collection, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

from adapters.clock import Clock, start_of_step
from adapters.physics import FlowCase, Physics, SteadyState
from adapters.simulator.equipment import Equipment
from adapters.simulator.registers import Registers
from adapters.simulator.world import Conditions, Surroundings
from config.network import Network
from config.site.site import Site

TICK = timedelta(seconds=10)
# What a generating set gives beyond its rating before an island collapses.
OVERLOAD = 0.1


@dataclass(frozen=True)
class Period:
    """A stretch of time through which the plant stood still: its own record of what happened."""

    start: datetime
    seconds: float
    conditions: Conditions
    # None in a blackout.
    state: SteadyState | None
    measurements: Mapping[str, Mapping[str, float]]


class Plant:
    def __init__(
        self,
        site: Site,
        network: Network,
        world: Surroundings,
        clock: Clock,
        record: Callable[[Period], None],
        tick: timedelta = TICK,
    ) -> None:
        self._site, self._network, self._world, self._clock, self._record = site, network, world, clock, record
        self._equipment = Equipment(site, network)
        self.twins = self._equipment.twins
        self._registers = {device.name: Registers(site, device, self.twins[device.name]) for device in site.devices}
        self._lock = threading.RLock()
        self._time, self._tick = clock.now(), tick
        self._solved: tuple[FlowCase, float] | None = None
        self._state: SteadyState | None = None
        self._settle()

    @property
    def bad_writes(self) -> list[str]:
        return [write for registers in self._registers.values() for write in registers.bad_writes]

    @property
    def moving(self) -> bool:
        return any(twin.moving for twin in self.twins.values())

    def present(self, seconds: float) -> Period:
        measurements = {name: twin.measurements for name, twin in self.twins.items()}
        return Period(self._time, seconds, self._conditions, self._state, measurements)

    def state(self) -> dict[str, Any]:
        """Plain values, from which another plant of the same site can go on."""
        return {
            name: {key: getattr(twin, key) for key in ("setpoints", *twin.remembered)}
            for name, twin in self.twins.items()
        }

    def restore(self, state: Mapping[str, Mapping[str, Any]]) -> None:
        for name, values in deepcopy(state).items():
            vars(self.twins[name]).update(values)
        self._settle()

    def faults(self, device: str) -> Collection[str]:
        with self._lock:
            self.catch_up()
            return self.twins[device].faults

    def read(self, device: str) -> dict[str, float]:
        with self._lock:
            self.catch_up()
            return self._registers[device].read(self._conditions.faults.get(device, {}))

    def write(self, device: str, setpoints: Mapping[str, float], lasts_seconds: float = 0) -> None:
        """With `lasts_seconds`, the setpoints revert unless they are written again within that time."""
        with self._lock:
            self.catch_up()
            self._registers[device].write(setpoints, lasts_seconds)
            self._settle()

    def mirror(self, device: str, measurements: Mapping[str, float]) -> None:
        with self._lock:
            self.catch_up()
            self._equipment.mirror(device, measurements)
            self._settle()

    def catch_up(self) -> None:
        with self._lock:
            now = self._clock.now()
            while self._time < now:
                until = min(now, start_of_step(self._time, self._tick) + self._tick, self._world.next_edge(self._time))
                seconds = (until - self._time).total_seconds()
                self._record(self.present(seconds))
                for twin in self.twins.values():
                    twin.advance(seconds, self._conditions.grid_live)
                self._time = until
                self._settle()

    def _settle(self) -> None:
        self._conditions = conditions = self._world.at(self._time)
        for name, twin in self.twins.items():
            faults = conditions.faults.get(name, {})
            if "reboot" in twin.faults and "reboot" not in faults:
                twin.reboot()
            twin.faults = faults
            twin.advance(0, conditions.grid_live)
        situation, factor = self._equipment.situation(conditions, self._time, overload=0), conditions.impedance_factor
        if self._solved is None or self._solved[1] != factor:
            branches = tuple(replace(b, r_pu=factor * b.r_pu, x_pu=factor * b.x_pu) for b in self._network.branches)
            true_network = replace(self._network, branches=branches)
            self._physics = Physics(true_network, self._site.grid.bus, self._site.frequency.nominal_hz)
        if (situation, factor) != self._solved:
            self._state = self._physics.solve(situation)
            if self._state is None:
                self._state = self._physics.solve(self._equipment.situation(conditions, self._time, OVERLOAD))
            self._solved = situation, factor
        self._equipment.measure(conditions, self._time, self._state)
