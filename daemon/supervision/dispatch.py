"""Turns the current command into what is written at this poll: sequence, regulate, guard, and put in order."""

import logging
import math
from collections.abc import Sequence

from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from config.devices.device import Device
from config.devices.points import Values
from daemon.history.wear import Wear
from daemon.operations.overrides import InForce
from daemon.supervision.battery_permits import within_permits
from daemon.supervision.collapse import Collapse
from daemon.supervision.discharging import Discharging
from daemon.supervision.followers import as_they_act, standing_in
from daemon.supervision.frequency import FrequencyRestorer
from daemon.supervision.guard import Situation, guarded
from daemon.supervision.health import Health
from daemon.supervision.lookahead import Lookahead
from daemon.supervision.monitor import Monitor
from daemon.supervision.regulator import Regulator, Terms
from daemon.supervision.responses import Writes
from daemon.supervision.sequencing import Sequencer
from daemon.supervision.standby import Standby
from daemon.supervision.synchronism import Synchroniser
from daemon.supervision.tap_moves import with_taps_paced
from daemon.supervision.tap_stepper import TapStepper
from daemon.supervision.transitions.sequence import Steering
from daemon.supervision.transitions.steered import steered
from optimizer.command import Command
from optimizer.regulation.prediction import Range

log = logging.getLogger(__name__)


class Dispatcher:
    """For one part of the network."""

    def __init__(self, files: SiteFiles, health: Health, monitor: Monitor, now: float) -> None:
        self._site, self._points, self._health, self._monitor = files.site, files.points, health, monitor
        self._sequencer, self.regulator = Sequencer(files), Regulator(files, monitor)
        self._restorer, self._standby = FrequencyRestorer(files.site.frequency), Standby()
        self._discharging, self._synchroniser = Discharging(), Synchroniser()
        self._collapse = Collapse()
        self._steppers = {tap.name: TapStepper(tap, now) for tap in files.site.tap_changers}
        self._polled_at, self._poll_seconds = now, files.site.control.poll_seconds
        # The setpoints that each device was last given, and the same without the shift of an island's frequency.
        self._sent: Writes = {}
        self.regulated: Writes = {}
        self._overruled: set[str] = set()

    def take_over(self, old: "Dispatcher") -> None:
        """From a part that has been divided, or joined to another."""
        self._sent |= {name: values for name, values in old._sent.items() if name in self._points}
        self._steppers |= {name: stepper for name, stepper in old._steppers.items() if name in self._steppers}
        self._sequencer.take_over(old._sequencer)
        self._discharging.take_over(old._discharging)
        if any(unit in old._site.generators for unit in self._site.generators):
            self._restorer.shift_hz = old._restorer.shift_hz

    def begin_command(self) -> None:
        self.regulator.begin_command()
        self._collapse.begin_command()

    def stages(
        self,
        command: Command | None,
        view: View,
        in_force: InForce,
        exchange_kw: Sequence[Range],
        steering: Steering,
        wear: Wear,
        now: float,
    ) -> list[Writes]:
        """Each is written on all links before the next. A device with no points still gets its heartbeat."""
        elapsed_seconds = self._keep_time(now)
        demands_kva = self._monitor.demands_kva
        out_of_service = self._site.with_their_loads(in_force.out_of_service).intersection(self._points)
        if in_force.mode(self._site) != "hold":
            steering |= self._collapse.steering(command, view, in_force, now)
        due = steered(self._sequencer.due(self._standby.added_to(command, view), view), steering, view.site)
        due, view = standing_in(due, view, demands_kva), as_they_act(view)
        situation = Situation(view, self._points, out_of_service, in_force.confirmed, demands_kva, steering.leave)
        safe, difference = guarded(due, situation), steering.difference_of(view)
        self._synchroniser.follow(view, difference, elapsed_seconds)
        wanted = self._discharging.respected(self._allowed(self._synchroniser.shifted(safe), view), view, now)
        terms = self._terms(command, view, in_force, exchange_kw, wear)
        ahead = self.regulator.look(view, self._sent, terms, self._poll_seconds, now)

        self._restorer.restore(view, 0.0 if difference else elapsed_seconds)
        shift_hz = self._restorer.shift_hz
        wanted = self._shifted(wanted, shift_hz)
        if ahead:
            wanted = with_taps_paced(wanted, ahead)
        if in_force.mode(self._site) != "hold":
            wanted |= self._corrected(wanted, view, ahead, terms, wear, elapsed_seconds)
        writes = guarded(wanted, situation, ahead)
        self._report_overruled(_differing(due, safe) | _differing(wanted, writes))
        self.regulated = self._shifted(writes, -shift_hz)
        if view.islanded and view.hz:
            self._restorer.keep_in_band(view.hz + self.regulator.hz_change)

        self._sent = self._allowed(self._shifted(self.regulated, self._restorer.shift_hz), view)
        return self._in_order(self._sent, view, wear, now)

    def _corrected(
        self, wanted: Writes, view: View, ahead: Lookahead | None, terms: Terms, wear: Wear, elapsed_seconds: float
    ) -> Writes:
        if ahead:
            self._standby.review(wanted, ahead, terms, wear)
        steered = {name: values for name, values in wanted.items() if _is_steered(name, values, view)}
        return self.regulator.regulated(steered, ahead, terms, elapsed_seconds)

    def _keep_time(self, now: float) -> float:
        """Returns the time since the last poll. A cycle's extra polls say nothing of when the next one comes."""
        control, elapsed_seconds = self._site.control, now - self._polled_at
        self._polled_at = now
        if elapsed_seconds >= control.poll_seconds:
            self._poll_seconds = min(elapsed_seconds, control.watchdog_seconds)
        return elapsed_seconds

    def _report_overruled(self, names: set[str]) -> None:
        for name in sorted(names - self._overruled):
            log.warning("%s: the guard overrules its command", name)
        self._overruled = names

    def _terms(
        self, command: Command | None, view: View, in_force: InForce, exchange_kw: Sequence[Range], wear: Wear
    ) -> Terms:
        pins = {pinned: pin.value for pinned, pin in in_force.pins(self._site).items()}
        may_export = any(-math.inf < least_kw < 0 for least_kw, _ in exchange_kw)
        follows = command and command.wants_sun and not may_export and not view.islanded
        following = [pv.name for pv in self._site.curtailables if follows and "limit_kw" in view.takes(pv)]
        unpinned = (tap for tap in self._site.tap_changers if (tap.name, "target_position") not in pins)
        free_taps = [tap.name for tap in unpinned if wear.tap_changes_left(tap)]
        most_kvar = _most_kvar(view, in_force.orders.min_power_factor)
        balance, handover = command and command.balance, bool(command and command.handover)
        least_kw = {balance.battery: balance.least_kw} if balance and not view.islanded else {}
        return Terms(exchange_kw, most_kvar, pins, following, free_taps, handover, least_kw)

    def _shifted(self, writes: Writes, hz: float) -> Writes:
        drooping = (device for device in self._site.devices if device.droop and not device.droop.isochronous)
        formers = (device.name for device in drooping if "ref_hz" in writes.get(device.name, {}))
        return writes | {name: {**writes[name], "ref_hz": writes[name]["ref_hz"] + hz} for name in formers}

    def _allowed(self, writes: Writes, view: View) -> Writes:
        """For the devices that listen, and within their own limits."""
        allowed: Writes = {}
        for device in self._site.devices:
            name, declared = device.name, self._points[device.name].setpoints
            reading = view.snapshot.readings.get(name)
            if not (declared and reading and reading.quality == "good" and not reading.local):
                continue
            values = {} if view.conditions.get(name) == "ignores_writes" else dict(writes.get(name, {}))
            if values and not view.islanded:
                values |= device.held_back(values, reading.values or {})
            allowed[name] = {point: declared[point].clamped(value) for point, value in values.items()}
        return within_permits(allowed, view)

    def _in_order(self, writes: Writes, view: View, wear: Wear, now: float) -> list[Writes]:
        """An order to a breaker fits the plant as it was read, so it goes first.

        Then load goes off, and it comes back only when the supply is set for it.
        """
        site = self._site
        # A hybrid's array is limited with its battery's new power in mind.
        devices = {d.name: d for d in (*site.generators, *site.batteries, *site.devices) if d.name in writes}
        told = {name: self._as_told(device, writes[name]) for name, device in devices.items()}
        told |= self._taps(writes, view, wear, now)
        orders = {device.name: told.pop(device.name) for device in site.operated if told.get(device.name)}
        sheds = {name: values for name, values in told.items() if not values.get("close", 1)}
        later = [name for name, values in told.items() if devices[name].consumes or not values.get("run", 1)]
        last = {name: told[name] for name in later if name not in sheds}
        sources = {name: values for name, values in told.items() if name not in later}
        return [stage for stage in (orders, sheds, sources, last) if stage]

    def _as_told(self, device: Device, values: Values) -> Values:
        if device.droop and "ref_kw" in values:
            values = {**values, **device.droop.no_load_references(values, self._site.frequency.nominal_hz)}
        return {point: values[point] for point in self._points[device.name].setpoints if point in values}

    def _taps(self, writes: Writes, view: View, wear: Wear, now: float) -> Writes:
        wanted: Writes = {}
        for tap in self._site.tap_changers:
            if (measured := view.snapshot.of(tap)) is None or not writes.get(tap.name):
                continue
            position, stepper = round(measured["position"]), self._steppers[tap.name]
            stuck = stepper.gives_up(position, now)
            if stuck and tap.name not in view.conditions:
                self._health.fault(tap.name, "stuck", now)
            left = 0 if stuck or tap.name in view.conditions else wear.tap_changes_left(tap)
            target = round(writes[tap.name]["target_position"])
            wanted[tap.name] = stepper.setpoints(position, target, left, "raise" in view.takes(tap), now)
        return wanted


def _most_kvar(view: View, min_power_factor: float | None) -> list[float]:
    """Of each connection, at the power that it carries now."""
    if min_power_factor is None:
        return [grid.max_kvar for grid in view.site.grids]
    kvar_per_kw = math.tan(math.acos(min_power_factor))
    return [min(grid.max_kvar, kvar_per_kw * abs(view.total([grid], "kw"))) for grid in view.site.grids]


def _is_steered(name: str, values: Values, view: View) -> bool:
    """Of the devices in trouble, regulation counts only on a generator that is on its way out."""
    return name not in view.conditions or "run" in values


def _differing(asked: Writes, written: Writes) -> set[str]:
    return {name for name, values in asked.items() if values and written[name] != values}
