"""Turns the current command into what may safely be written at this poll."""

from collections.abc import Collection
from dataclasses import replace

from adapters.clamp import clamp
from adapters.field.snapshot import BatteryValues, GeneratorValues, GridValues, TapValues
from config.devices.droop_unit import DroopUnit
from config.network import Network
from config.site.site import Site
from daemon.history.wear import Wear
from daemon.supervision.health import Health, View
from daemon.supervision.tap_stepper import TapStepper
from optimizer.command import BatterySetpoints, Command, GeneratorSetpoints

Points = dict[str, float]
INSIDE_BAND = 0.05
HZ_ROUNDING = 0.005
SOC_SLACK = 0.005
UNFIT = ("tripped", "failed_start", "out_of_service")


def _due(command: Command) -> list[str]:
    return [name for name, unit in command.generators.items() if unit.run and name not in command.starting_early]


class Dispatcher:
    def __init__(self, site: Site, network: Network, health: Health, pulsed: Collection[str], now: float) -> None:
        self._site, self._network, self._health = site, network, health
        self._steppers = {tap.name: TapStepper(tap, tap.name in pulsed, now) for tap in site.tap_changers}
        self._set_for_island, self._shift_hz = False, 0.0

    def setpoints(self, command: Command | None, view: View, wear: Wear, now: float) -> dict[str, Points]:
        """In the order of writing. A device with no points still gets its heartbeat. What is held back now is
        offered again after the next poll.
        """
        site = self._site
        wanted: dict[str, Points] = {}
        # A command for the other mode could stop the unit that forms an island.
        if command and command.islanded == view.islanded:
            self._shift_hz = self._frequency_shift(view)
            starts, stops = self._generators(command, view)
            # Load goes off before anything else, and comes back only when the supply is set for it.
            wanted = {name: {"close": 0} for name, load in command.loads.items() if not load.close}
            if awaited := self._awaited(command, view):
                wanted |= {name: starts[name] for name in awaited if name in starts}
            else:
                wanted |= starts | self._batteries(command, view) | self._inverters(command)
                wanted |= self._taps(command, view, wear, now) | stops | self._loads(command)
                self._set_for_island = command.islanded
        elif command and view.islanded and command.shedding_list is not None:
            wanted = {name: {"close": 0} for name in command.shedding_list}
            wanted |= {load.name: {"limit_kw": 0} for load in site.flexible_loads}
        wanted |= {device.name: {} for device in site.devices if device.commanded and device.name not in wanted}
        readable = (name for name in wanted if view.snapshot.readings[name].values)
        return {
            name: {} if view.conditions.get(name) == "ignores_writes" else wanted[name]
            for name in readable
            if not view.snapshot.readings[name].local
        }

    def _frequency_shift(self, view: View) -> float:
        """Zero unless an island's frequency would leave its band, as when a unit carries far more than its
        reference has yet ramped to. Then every droop line is moved, to bring it just inside.
        """
        band, grid = self._site.frequency, view.snapshot.grid
        if grid is None or grid.closed or not grid.hz:
            return 0.0
        unshifted, inside = grid.hz - self._shift_hz, INSIDE_BAND * (band.max_hz - band.min_hz)
        if band.min_hz - HZ_ROUNDING <= unshifted <= band.max_hz + HZ_ROUNDING:
            return 0.0
        shift = clamp(unshifted, band.min_hz + inside, band.max_hz - inside) - unshifted
        return clamp(shift, band.min_hz - band.nominal_hz, band.max_hz - band.nominal_hz)

    def _awaited(self, command: Command, view: View) -> list[str]:
        """The units that a live island waits for. Until they are on line, the others' old references fit better."""
        live = any(grid.hz for grid in view.trusted(GridValues).values())
        if not (command.islanded and self._set_for_island and live):
            return []
        running = [name for name, unit in view.known(GeneratorValues).items() if unit.running]
        return [name for name in _due(command) if name not in running and name not in view.conditions]

    def _generators(self, command: Command, view: View) -> tuple[dict[str, Points], dict[str, Points]]:
        seen, starts, stops = view.snapshot.good(GeneratorValues), {}, {}
        failed = {name for name, condition in view.conditions.items() if condition in UNFIT}
        due = _due(command)
        on_line = [name for name in due if name in seen and seen[name].running]
        # Start and confirm first. And without a grid that is known to be there, some unit must stay.
        battery_forms = any(b.droop and b.name not in view.conditions for b in self._site.batteries)
        may_stop = on_line == due and (bool(on_line) or battery_forms or (view.breaker_known and not view.islanded))
        for unit in self._site.generators:
            setpoints = command.generators[unit.name]
            running = unit.name in seen and seen[unit.name].running
            if setpoints.run and unit.name not in failed:
                # In this order: a unit has its references before it is told to run.
                starts[unit.name] = self._references(unit.droop, setpoints) | {"run": 1}
            elif may_stop or not running:
                stops[unit.name] = {"run": 0.0}
        return starts, stops

    def _references(self, unit: DroopUnit, setpoints: GeneratorSetpoints | BatterySetpoints) -> Points:
        band, bus = self._site.frequency, self._network.buses[self._network.bus_index[unit.bus]]
        return {
            "ref_kw": clamp(setpoints.ref_kw, unit.min_kw, unit.max_kw),
            "ref_kvar": clamp(setpoints.ref_kvar, unit.min_kvar, unit.max_kvar),
            "ref_hz": clamp(setpoints.ref_hz + self._shift_hz, band.min_hz, band.max_hz),
            "ref_pu": clamp(setpoints.ref_pu, bus.min_pu, bus.max_pu),
        }

    def _batteries(self, command: Command, view: View) -> dict[str, Points]:
        wanted, seen = {}, view.snapshot.good(BatteryValues)
        for battery in self._site.batteries:
            setpoints, kw, kvar = command.batteries[battery.name], battery.max_kw, battery.max_kvar
            # A command that is held, or pinned, outlasts the step that it was made for.
            if battery.name in seen and not command.islanded:
                soc = seen[battery.name].soc
                room = -kw * (soc < battery.max_soc + SOC_SLACK), kw * (soc > battery.min_soc - SOC_SLACK)
                setpoints = replace(setpoints, ref_kw=clamp(setpoints.ref_kw, *room))
            following = {
                "ref_kw": clamp(setpoints.ref_kw, -kw, kw),
                "ref_kvar": clamp(setpoints.ref_kvar, -kvar, kvar),
            }
            wanted[battery.name] = self._references(battery.droop, setpoints) if battery.droop else following
        return wanted

    def _loads(self, command: Command) -> dict[str, Points]:
        limits = ((load, command.flexible_loads[load.name].limit_kw) for load in self._site.flexible_loads)
        wanted = {load.name: {"limit_kw": clamp(kw, 0, load.max_kw)} for load, kw in limits}
        return {name: {"close": 1.0} for name, load in command.loads.items() if load.close} | wanted

    def _inverters(self, command: Command) -> dict[str, Points]:
        return {
            pv.name: {
                "limit_kw": clamp(command.pv[pv.name].limit_kw, 0, pv.rated_kw),
                "ref_kvar": clamp(command.pv[pv.name].ref_kvar, -pv.max_kvar, pv.max_kvar),
            }
            for pv in self._site.pvs
        }

    def _taps(self, command: Command, view: View, wear: Wear, now: float) -> dict[str, Points]:
        seen, wanted = view.snapshot.good(TapValues), {}
        for tap in self._site.tap_changers:
            if tap.name not in seen or tap.name not in command.taps:
                continue
            position, stepper = seen[tap.name].position, self._steppers[tap.name]
            if stuck := stepper.gives_up(position, now) and view.conditions.get(tap.name) is None:
                self._health.fault(tap.name, "stuck", now)
            left = 0 if stuck or tap.name in view.conditions else wear.tap_changes_left(tap)
            wanted[tap.name] = stepper.setpoints(position, command.taps[tap.name].target_position, left, now)
        return wanted
