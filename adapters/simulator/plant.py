"""The simulated plant: the twins, joined by the physics, as time passes."""

import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

from adapters.clock import Clock, start_of_step
from adapters.files.site_file import SiteFiles
from adapters.physics import SteadyState
from adapters.simulator.breaker import BreakerTwin
from adapters.simulator.curves import Curves
from adapters.simulator.equipment import twins_of
from adapters.simulator.panel import Panel
from adapters.simulator.part import Part, joined
from adapters.simulator.world import Conditions, Surroundings
from config.network import Network
from config.site.scenario import Fault

TICK = timedelta(seconds=10)
# A reading may be this old, as a real device's is. So the requests of one poll share one power flow.
STALE = timedelta(seconds=0.2)


@dataclass(frozen=True)
class Period:
    """A stretch of time through which the plant stood still: its own record of what happened."""

    start: datetime
    seconds: float
    conditions: Conditions
    # None in a blackout, also of only a part of the network.
    state: SteadyState | None
    measurements: Mapping[str, Mapping[str, float]]
    # Of the network's own load, what lies in dead parts.
    dead_share: float
    # With the branches that are closed.
    network: Network


class Plant:
    def __init__(
        self,
        files: SiteFiles,
        world: Surroundings,
        clock: Clock,
        record: Callable[[Period], None],
        mapped: Mapping[str, Collection[str]],
        tick: timedelta = TICK,
    ) -> None:
        """`mapped` has the points of each device that is commanded through a register map."""
        self._site, self._world, self._clock, self._record = files.site, world, clock, record
        self._files, self.twins = files, twins_of(files.site, files.network, mapped)
        self._breakers = [twin for twin in self.twins.values() if isinstance(twin, BreakerTwin)]
        self._arrange(files.site.ties)
        self._panels = {name: Panel(files.site, files.points[name], twin) for name, twin in self.twins.items()}
        self._lock = threading.RLock()
        self._within_request = False
        self._time, self._tick = clock.now(), tick
        self._site_faults: set[Fault] = set()
        self._settle()

    @property
    def bad_writes(self) -> list[str]:
        return [write for panel in self._panels.values() for write in panel.bad_writes]

    @property
    def felt_faults(self) -> set[Fault]:
        """Those that have made a difference so far."""
        return self._site_faults.union(*(twin.felt_faults for twin in self.twins.values()))

    @property
    def moving(self) -> bool:
        return any(twin.moving for twin in self.twins.values())

    def present(self, seconds: float) -> Period:
        measurements = {name: twin.measurements for name, twin in self.twins.items()}
        dead_share = sum(part.load_share for part in self._parts if part.state is None)
        return Period(self._time, seconds, self._conditions, self._state, measurements, dead_share, self._network)

    def state(self) -> dict[str, Any]:
        """Plain values, from which another plant of the same site can go on."""
        return {name: twin.state() for name, twin in self.twins.items()}

    def restore(self, state: Mapping[str, Mapping[str, Any]]) -> None:
        for name, values in state.items():
            self.twins[name].restore(values)
        self._settle()

    def suffers(self, devices: Collection[str], *kinds: str) -> bool:
        """Whether any of the devices has such a fault now. It is then noted as felt."""
        with self._lock:
            self._catch_up_if_stale()
            struck = [name for name in devices if self.twins[name].suffers(*kinds)]
            return bool(struck)

    def read(self, device: str) -> dict[str, float]:
        with self._lock:
            self._catch_up_if_stale()
            return self._panels[device].read()

    def write(self, device: str, setpoints: Mapping[str, float], lasts_seconds: float = 0) -> None:
        """With `lasts_seconds`, the setpoints revert unless they are written again within that time."""
        with self.at_once():
            self._panels[device].write(setpoints, lasts_seconds)

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """The writes made within it act together, as those of one request do."""
        with self._lock:
            if self._within_request:
                yield
                return
            self.catch_up()
            self._within_request = True
            try:
                yield
            finally:
                self._within_request = False
                self._settle()

    def set_curves(self, device: str, curves: Curves) -> None:
        with self._lock:
            self.catch_up()
            self.twins[device].curves = curves
            self._settle()

    def mirror(self, device: str, measurements: Mapping[str, float]) -> None:
        with self._lock:
            self.catch_up()
            self.twins[device].mirror(measurements)
            self._settle()

    def catch_up(self) -> None:
        with self._lock:
            now = self._clock.now()
            while self._time < now:
                until = min(now, start_of_step(self._time, self._tick) + self._tick, self._world.next_edge(self._time))
                seconds = (until - self._time).total_seconds()
                self._record(self.present(seconds))
                self._site_faults.update(self._conditions.faults.get("", {}).values())
                for part in self._parts:
                    part.advance(seconds)
                self._time = until
                self._settle()

    def _catch_up_if_stale(self) -> None:
        if self._clock.now() - self._time >= STALE and not self._within_request:
            self.catch_up()

    def _settle(self) -> None:
        self._conditions = self._world.at(self._time)
        for twin in self.twins.values():
            self._conditions = twin.switched(self._conditions)
        self._conditions = replace(self._conditions, grid_live=any(map(self._conditions.feeds, self._site.grids)))
        if (opened := frozenset(t.device.name for t in self._breakers if not t.relay.closed)) != self._opened:
            self._arrange(opened)
        for part in self._parts:
            part.settle(self._conditions, self._time)
        for twin in self._breakers:
            breaker = twin.device
            one, other = self._part_with[breaker.from_bus], self._part_with[breaker.to_bus]
            terminals = one.terminal(breaker.from_bus), other.terminal(breaker.to_bus)
            twin.sense(*terminals, is_one_part=one is other, through_kva=one.through_kva(breaker))
        self._state = joined(self._parts, self._site.frequency.nominal_hz)

    def _arrange(self, opened: frozenset[str]) -> None:
        arranged = self._files.arranged(opened)
        self._opened, self._network = opened, arranged.network
        self._parts = [Part(part, arranged.network, self.twins) for part in arranged.parts]
        self._part_with = {bus.number: part for part in self._parts for bus in part.network.buses}
