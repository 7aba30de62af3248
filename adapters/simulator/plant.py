"""The simulated plant: the twins, joined by the physics, as time passes."""

import threading
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from adapters.clock import Clock, start_of_step
from adapters.simulator.physics import Physics, Situation, SteadyState
from adapters.simulator.registers import Registers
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
        self._generators = {unit.name: GeneratorTwin(unit, site.frequency.nominal_hz) for unit in site.generators}
        self._pvs = {pv.name: PvTwin(pv) for pv in site.pvs}
        self._taps = {tap.name: TapTwin(tap) for tap in site.tap_changers}
        passive = {device.name: Twin({}) for device in (site.grid, *site.meters)}
        self.twins: dict[str, Twin] = {**passive, **self._generators, **self._pvs, **self._taps}
        # What real devices were last seen to do. It takes the place of their twins in the physics.
        self._real: dict[str, Mapping[str, float]] = {}
        self._registers = {device.name: Registers(site, device, self.twins[device.name]) for device in site.devices}
        self._lock = threading.RLock()
        self._time = clock.now()
        self._solved: tuple[Situation, float] | None = None
        self._state: SteadyState | None = None
        self._settle()

    @property
    def bad_writes(self) -> list[str]:
        return [write for registers in self._registers.values() for write in registers.bad_writes]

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
            self._real[device] = measurements
            if device in self._taps:
                self._taps[device].position = round(measurements["position"])
                self._taps[device].write({"target_position": measurements["position"]})
            self._settle()

    def catch_up(self) -> None:
        with self._lock:
            now = self._clock.now()
            while self._time < now:
                until = min(now, start_of_step(self._time, TICK) + TICK, self._world.next_fault_edge(self._time))
                seconds = (until - self._time).total_seconds()
                measurements = {name: twin.measurements for name, twin in self.twins.items()}
                self._record(Period(self._time, seconds, self._conditions, self._state, measurements))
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
        situation, factor = self._situation(overload=0), conditions.impedance_factor
        if self._solved is None or self._solved[1] != factor:
            branches = tuple(replace(b, r_pu=factor * b.r_pu, x_pu=factor * b.x_pu) for b in self._network.branches)
            true_network = replace(self._network, branches=branches)
            self._physics = Physics(true_network, self._site.grid.bus, self._site.frequency.nominal_hz)
        if (situation, factor) != self._solved:
            self._state = self._physics.solve(situation) or self._physics.solve(self._situation(OVERLOAD))
            self._solved = situation, factor
            self._measure()

    @property
    def _load_share(self) -> float:
        return self._conditions.load_kw / self._network.nominal_load_kw

    def _situation(self, overload: float) -> Situation:
        network, conditions = self._network, self._conditions
        injections = [-self._load_share * complex(bus.load_kw, bus.load_kvar) for bus in network.buses]
        for device in (*self._site.generators, *self._site.pvs):
            if real := self._real.get(device.name):
                injections[network.bus_index[device.bus]] += complex(real["kw"], real["kvar"])
            elif twin := self._pvs.get(device.name):
                injections[network.bus_index[device.bus]] += twin.output_kva(conditions.sun_share)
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
        self.twins[site.grid.name].measurements = (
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
            self.twins[meter.name].measurements = power(load, "load_") | at_bus(meter.bus)
        for name, real in self._real.items():
            self.twins[name].measurements = dict(real)
