"""The simulated plant: the twins, joined by the physics, as time passes."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from adapters.clock import Clock, start_of_step
from adapters.simulator.physics import Physics, Situation, SteadyState
from adapters.simulator.twins import GeneratorTwin, PvTwin, TapTwin, Twin
from adapters.simulator.world import Conditions, World
from config.network import Network
from config.site import Site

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
        self, site: Site, network: Network, world: World, clock: Clock, record: Callable[[Period], None]
    ) -> None:
        self._site, self._network, self._world, self._clock, self._record = site, network, world, clock, record
        self._physics = Physics(network, site.grid.bus, site.frequency.nominal_hz)
        self._generators = {unit.name: GeneratorTwin(unit, site.frequency.nominal_hz) for unit in site.generators}
        self._pvs = {pv.name: PvTwin(pv) for pv in site.pvs}
        self._taps = {tap.name: TapTwin(tap) for tap in site.tap_changers}
        passive = {device.name: Twin() for device in (site.grid, *site.meters)}
        self._twins: dict[str, Twin] = {**passive, **self._generators, **self._pvs, **self._taps}
        self._lock = threading.RLock()
        self._time = clock.now()
        self._solved: Situation | None = None
        self._state: SteadyState | None = None
        self._settle()

    def read(self, device: str) -> dict[str, float]:
        with self._lock:
            self.catch_up()
            return self._twins[device].setpoints | self._twins[device].measurements

    def write(self, device: str, setpoints: Mapping[str, float]) -> None:
        with self._lock:
            self.catch_up()
            self._twins[device].setpoints.update(setpoints)
            self._settle()

    def catch_up(self) -> None:
        with self._lock:
            now = self._clock.now()
            while self._time < now:
                until = min(now, start_of_step(self._time, TICK) + TICK)
                seconds = (until - self._time).total_seconds()
                measurements = {name: twin.measurements for name, twin in self._twins.items()}
                self._record(Period(self._time, seconds, self._conditions, self._state, measurements))
                for twin in self._twins.values():
                    twin.advance(seconds)
                self._time = until
                self._settle()

    def _settle(self) -> None:
        self._conditions = self._world.at(self._time)
        situation = self._situation(overload=0)
        if situation != self._solved:
            self._state = self._physics.solve(situation) or self._physics.solve(self._situation(OVERLOAD))
            self._solved = situation
            self._measure()

    @property
    def _load_share(self) -> float:
        return self._conditions.load_kw / self._network.nominal_load_kw

    def _situation(self, overload: float) -> Situation:
        network, conditions = self._network, self._conditions
        injections = [-self._load_share * complex(bus.load_kw, bus.load_kvar) for bus in network.buses]
        for twin in self._pvs.values():
            injections[network.bus_index[twin.pv.bus]] += twin.output_kva(conditions.sun_share)
        ratios = [branch.ratio for branch in network.branches]
        for changer in self._taps.values():
            for branch in changer.tap.branches(network):
                ratios[branch] += changer.position * changer.tap.step_pct / 100
        formers = tuple(twin.former(overload) for twin in self._generators.values() if twin.running)
        grid_voltage = self._site.grid.voltage_pu if conditions.grid_live else None
        return Situation(tuple(injections), tuple(ratios), formers, grid_voltage)

    def _measure(self) -> None:
        site, network, state = self._site, self._network, self._state

        def at_bus(bus: int) -> dict[str, float]:
            vm_pu = float(abs(state.voltages_pu[network.bus_index[bus]])) if state else 0.0
            return {"vm_pu": vm_pu, "hz": state.hz if state else 0.0}

        def power(kva: complex, prefix: str = "") -> dict[str, float]:
            return {f"{prefix}kw": kva.real if state else 0.0, f"{prefix}kvar": kva.imag if state else 0.0}

        closed = {"closed": float(self._conditions.grid_live)}
        self._twins[site.grid.name].measurements = (
            closed | power(state.grid_kva if state else 0j) | at_bus(site.grid.bus)
        )
        outputs = iter(state.formers_kva if state else ())
        for unit in self._generators.values():
            unit.measurements = {"running": float(unit.running)} | power(next(outputs, 0j) if unit.running else 0j)
        for pv in self._pvs.values():
            pv.measurements = power(pv.output_kva(self._conditions.sun_share))
        for tap in self._taps.values():
            tap.measurements = {"position": tap.position}
        for meter in site.meters:
            bus = network.buses[network.bus_index[meter.bus]]
            load = self._load_share * complex(bus.load_kw, bus.load_kvar)
            self._twins[meter.name].measurements = power(load, "load_") | at_bus(meter.bus)
