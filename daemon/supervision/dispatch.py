"""Turns the current command into what may safely be written at this poll."""

from adapters.clamp import clamp
from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from config.devices.battery import SOC_SLACK
from config.devices.device import Device
from config.devices.points import Values
from daemon.history.wear import Wear
from daemon.supervision.health import Health
from daemon.supervision.tap_stepper import TapStepper
from optimizer.command import Command

Writes = dict[str, Values]
INSIDE_BAND = 0.05
HZ_ROUNDING = 0.005
UNFIT = ("tripped", "failed_start", "out_of_service")


class Dispatcher:
    def __init__(self, files: SiteFiles, health: Health, now: float) -> None:
        self._site, self._points, self._health = files.site, files.points, health
        self._steppers = {tap.name: TapStepper(tap, now) for tap in files.site.tap_changers}
        self._set_for_island, self._shift_hz = False, 0.0

    def setpoints(self, command: Command | None, view: View, wear: Wear, now: float) -> Writes:
        """In the order of writing. A device with no points still gets its heartbeat. What is held back now is
        offered again after the next poll.
        """
        wanted: Writes = {}
        # A command for the other mode could stop the unit that forms an island.
        if command and command.islanded == view.islanded:
            wanted = self._in_safe_order(command, view, wear, now)
        elif command and view.islanded and command.shedding_list is not None:
            wanted = {name: {"close": 0} for name in command.shedding_list}
            limited = (
                d.name for d in self._site.devices if d.consumes and "limit_kw" in self._points[d.name].setpoints
            )
            wanted |= {name: {"limit_kw": 0} for name in limited}
        wanted |= {name: {} for name, points in self._points.items() if points.setpoints and name not in wanted}
        listening = {name for name, r in view.snapshot.readings.items() if r.quality == "good" and not r.local}
        left_alone = {name for name, condition in view.conditions.items() if condition == "ignores_writes"}
        left_alone |= command.made_without - view.conditions.keys() if command else set()
        return {name: {} if name in left_alone else values for name, values in wanted.items() if name in listening}

    def _in_safe_order(self, command: Command, view: View, wear: Wear, now: float) -> Writes:
        """Load goes off before anything else, and comes back only when the supply is set for it."""
        site = self._site
        self._shift_hz = self._frequency_shift(view)
        limited = {d.name: self._limited(d, command, view) for d in site.devices if d.name in command.setpoints}
        sheds = {name: values for name, values in limited.items() if not values.get("close", 1)}
        starts = {name: limited[name] for name in _to_run(command, view)}
        if awaited := self._awaited(command, view):
            return sheds | {name: starts[name] for name in awaited}
        self._set_for_island = command.islanded
        stops: Writes = {name: {"run": 0} for name in _to_stop(command, view)}
        stepped = {device.name for device in (*site.generators, *site.tap_changers)}
        # A hybrid's array is limited with its battery's new power in mind.
        others = [d for d in (*site.batteries, *site.devices) if d.name in limited and d.name not in stepped]
        sources = {device.name: limited[device.name] for device in others if not device.consumes}
        loads = {device.name: limited[device.name] for device in others if device.consumes}
        return sheds | starts | sources | self._taps(command, view, wear, now) | stops | loads

    def _limited(self, device: Device, command: Command, view: View) -> Values:
        declared, wanted = self._points[device.name].setpoints, dict(command.setpoints[device.name])
        if device.droop:
            wanted["ref_hz"] += self._shift_hz
        if not command.islanded:
            wanted |= device.held_back(wanted, view.snapshot.of(device) or {})
        values = {name: declared[name].clamped(value) for name, value in wanted.items()}
        if device.droop:
            values |= device.droop.no_load_references(values, self._site.frequency.nominal_hz)
        return {name: values[name] for name in declared if name in values}

    def _frequency_shift(self, view: View) -> float:
        """Zero unless an island's frequency would leave its band, as when a unit carries far more than its
        reference has yet ramped to. Then every droop line is moved, to bring it just inside.
        """
        band = self._site.frequency
        if not view.islanded or not view.hz:
            return 0.0
        unshifted, inside = view.hz - self._shift_hz, INSIDE_BAND * (band.max_hz - band.min_hz)
        if band.min_hz - HZ_ROUNDING <= unshifted <= band.max_hz + HZ_ROUNDING:
            return 0.0
        shift = clamp(unshifted, band.min_hz + inside, band.max_hz - inside) - unshifted
        return clamp(shift, band.min_hz - band.nominal_hz, band.max_hz - band.nominal_hz)

    def _awaited(self, command: Command, view: View) -> list[str]:
        """The units that a live island waits for. Until they are on line, the others' old references fit better."""
        if not (command.islanded and self._set_for_island and view.grid_known) or view.dead:
            return []
        running = [name for name, unit in view.known(self._site.generators).items() if unit["running"]]
        return [name for name in _due(command, view) if name not in running and name not in view.conditions]

    def _taps(self, command: Command, view: View, wear: Wear, now: float) -> Writes:
        wanted: Writes = {}
        for tap in self._site.tap_changers:
            if (measured := view.snapshot.of(tap)) is None or tap.name not in command.setpoints:
                continue
            position, stepper = round(measured["position"]), self._steppers[tap.name]
            stuck = stepper.gives_up(position, now)
            if stuck and tap.name not in view.conditions:
                self._health.fault(tap.name, "stuck", now)
            left = 0 if stuck or tap.name in view.conditions else wear.tap_changes_left(tap)
            target = round(command.setpoints[tap.name]["target_position"])
            wanted[tap.name] = stepper.setpoints(position, target, left, "raise" in view.takes(tap), now)
        return wanted


def _due(command: Command, view: View) -> list[str]:
    """The units that the command counts on in this step."""
    ordered = (unit.name for unit in view.site.generators if command.setpoints[unit.name]["run"])
    return [name for name in ordered if name not in command.starting_early]


def _to_run(command: Command, view: View) -> list[str]:
    ordered = (unit.name for unit in view.site.generators if command.setpoints[unit.name]["run"])
    return [name for name in ordered if view.conditions.get(name) not in UNFIT]


def _to_stop(command: Command, view: View) -> list[str]:
    """A running unit is stopped only when those that take its place are on line, and something else forms the grid."""
    to_run = _to_run(command, view)
    running = {name for name, unit in view.snapshot.good(view.site.generators).items() if unit["running"]}
    staying = running.intersection(to_run)
    relieved = staying.issuperset(_due(command, view))
    may_stop = relieved and bool(staying or view.on_a_live_grid or _battery_forms(view))
    unwanted = (unit.name for unit in view.site.generators if unit.name not in to_run)
    return [name for name in unwanted if may_stop or name not in running]


def _battery_forms(view: View) -> bool:
    sound = (battery for battery in view.site.batteries if battery.droop and battery.name not in view.conditions)
    return any(
        (measured := view.snapshot.of(battery)) and measured["soc"] > battery.min_soc - SOC_SLACK for battery in sound
    )
