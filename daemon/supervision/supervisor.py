"""The supervision loop's work: poll, judge the devices, and make them match the current command."""

import logging
import threading
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from adapters.clamp import clamp
from adapters.clock import Clock, start_of_step
from adapters.field.devices import DeviceAccess
from adapters.field.modbus.driver import RELEASE
from adapters.field.view import View
from adapters.field.writes import Result, Write
from adapters.files.site_file import SiteFiles
from adapters.metrics import Metrics, Polled
from adapters.storage.store import Store
from daemon.history.load_history import LoadHistory
from daemon.history.metering import Metering
from daemon.history.pv_observer import PvObserver
from daemon.history.renewable_observer import RenewableObserver
from daemon.history.wear import Wear
from daemon.operations.overrides import DAEMON, Overrides
from daemon.operations.utility_orders import OrderSource
from daemon.supervision.balancing import balanced
from daemon.supervision.carry_over import carried_over, new_names, with_new_generators
from daemon.supervision.health import Health
from daemon.supervision.parts import Parts
from daemon.supervision.pinning import with_devices_at_rest, with_pins
from daemon.supervision.refusals import Refusal
from daemon.supervision.releasing import Releaser, beyond_control
from daemon.supervision.resets import Resets
from daemon.supervision.responses import Writes
from daemon.supervision.transitions.places import Known
from daemon.supervision.transitions.sequence import Steering
from daemon.supervision.transitions.sequences import Sequences
from optimizer.command import Command
from optimizer.regulation.limits import Kind

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Hold:
    command: Command | None


class Supervisor:
    def __init__(
        self,
        files: SiteFiles,
        clock: Clock,
        devices: DeviceAccess,
        store: Store,
        metrics: Metrics,
        overrides: Overrides,
        regulates: bool,
    ) -> None:
        self._files, self._site, self._clock = files, files.site, clock
        self._devices, self._store, self._metrics = devices, store, metrics
        self._health = Health(files, devices.breakers_read)
        self.parts, self._regulates = Parts(files, self._health, clock.monotonic()), regulates
        self.releaser = Releaser(files, devices, store, has_leave=lambda: overrides.in_force.orders.may_act)
        now = clock.monotonic()
        # None unless the site file lets the daemon operate a breaker.
        self.sequences = Sequences(files, store, overrides, now) if files.site.operated else None
        self._resets = Resets(store)
        self._order_source = OrderSource(now)
        # Held for a poll and its writes, and never through a solve.
        self.lock = threading.RLock()
        self.observer = PvObserver(files.site, store)
        self.renewables = RenewableObserver(files.site)
        self.loads = LoadHistory(files, store, clock.now())
        self.wear = store.recall("wear", Wear) or Wear()
        self.metering = store.recall("metering", Metering) or Metering()
        self.overrides = overrides
        # Of the network's own load, by the last cycle's forecast.
        self._expected_load_kw = files.network.nominal_load_kw
        self.view: View | None = None
        self.command: Command | None = None
        # The command to be dispatched, held and with overrides, and the same as it goes out, or would.
        self._chosen: Command | None = None
        self.sent: Command | None = None
        self._last_written: Command | None = None
        # The last fallback: not even a heartbeat is written, and the devices are given back.
        self._released = False
        self._writing = False
        self._hold = store.recall("hold", Hold)
        self._write_problems: dict[tuple[str, str], str] = {}

    def take_over(self, old: "Supervisor") -> None:
        """At a reload. What this site will not write to is given back by the old one, which still can."""
        names = new_names(old._site, self._site)
        kept = names if self._site.control.may_write else {}
        old.give_back([device.name for device in old._site.devices if device.name not in kept])
        self.releaser.recall()
        self.command = old.command and carried_over(old.command, old._files, self._files)
        self._chosen = self.sent = old.sent and carried_over(old.sent, old._files, self._files)
        self._released, self._order_source = old._released, old._order_source
        self._health.take_over(old._health, names)
        self.wear, self.metering, self._writing, self._hold = old.wear, old.metering, old._writing, old._hold

    def follow(self, command: Command | None) -> None:
        """With no command, the devices are given back."""
        self.command, self._released = command, command is None
        self.parts.begin_command()
        if self.sequences:
            self.sequences.begin_command()

    def expect(self, bus_load_kw: float, loads_kw: Mapping[str, float]) -> None:
        """The forecast stands in for what a dead part, or a load that has always been off, would take."""
        self._expected_load_kw = bus_load_kw
        self.parts.expect(loads_kw)

    def give_back(self, names: Collection[str]) -> None:
        with self.lock:
            if self._writing and any(device.name in names for device in self._site.operated):
                self._end_sequences()
            if self.releaser.controlled.intersection(names):
                self.releaser.release_for_good(names, self.measure(), self._last_written, self)
                for name, why in self.releaser.kept.items():
                    self._store.add_event(self._clock.now(), DAEMON, "not given back", f"{name}: {why}")

    @property
    def limits_not_held(self) -> frozenset[Kind]:
        """The kinds of limit that are broken although regulation does what it can."""
        return self.parts.limits_not_held if self._writing else frozenset()

    @property
    def refusals(self) -> frozenset[Refusal]:
        return self.parts.refusals if self._writing else frozenset()

    def supervise(self) -> View:
        with self.lock:
            view = self.measure()
            self.act()
            return view

    def measure(self) -> View:
        snapshot, before = self._devices.poll(), self.view
        self.overrides.review(self._files)
        out_of_service = self._site.with_their_loads(self.overrides.in_force.out_of_service)
        self.view = view = self._health.assess(snapshot, self._clock.monotonic(), out_of_service, self.observer.dark)
        self.parts.follow_breakers(view, self._clock.monotonic())
        self.overrides.review_confirmations(view)
        read_orders = self.overrides.in_force.read_orders
        self.overrides.note_orders(self._order_source.standing(view, read_orders, self._clock.monotonic()))
        if self.sequences:
            self.sequences.watch(view, self._clock.monotonic())
        self.command = self.command and with_new_generators(self.command, view)
        # Polls come unevenly around a cycle. One at the very start of a step still shows the step before.
        step = start_of_step(snapshot.time, self._site.horizon.step)
        since = max(step, before.snapshot.time if before else snapshot.time)
        seconds = clamp((snapshot.time - since).total_seconds(), 0.001, self._site.control.watchdog_seconds)
        self.observer.add(view, seconds, leave_out=out_of_service)
        self.renewables.add(view, leave_out=out_of_service)
        self.loads.add(view, seconds)
        if self._regulates:
            self.parts.add(view, seconds)
        opened_in_the_dark = self._opened_in_the_dark(view)
        if (wear := self.wear.after(self._site, view.snapshot).with_no_rest_for(opened_in_the_dark)) != self.wear:
            self.wear = wear
            self._store.remember("wear", wear)
        if (metering := self.metering.after(self._site, view.snapshot)) != self.metering:
            self.metering = metering
            self._store.remember("metering", metering)
        return view

    def _opened_in_the_dark(self, view: View) -> frozenset[str]:
        cut_off = view.unsupplied if len(view.parts) > 1 else frozenset()
        opened = self.sequences.opened_in_the_dark if self.sequences else frozenset()
        return opened | cut_off.intersection(self.wear.loads)

    def act(self) -> None:
        view, now = self.view, self._clock.monotonic()
        assert view is not None
        was_writing = self._writing
        self._choose(view)
        if was_writing and (self._hold or not self._writing):
            self._end_sequences()
        if self._writing:
            self._write(view, now)
        else:
            self._health.forget_orders()
        unwanted = beyond_control(view) if self._writing else self._files.points
        self.releaser.release_when_due(unwanted, view, self._last_written, self, now)
        self._devices.probe_silent()
        self._metrics.polled(Polled(view, self.sent, self._writing, self._store.working, self.metering.peak_kw))

    def _write(self, view: View, now: float) -> None:
        steering = Steering()
        if self.sequences and not self._hold:
            parts = self.parts
            known = Known(
                self._chosen, self.wear, parts.refusals, parts.demands_kva, parts.voltages_pu, self._expected_load_kw
            )
            steering = self.sequences.steer(view, known, now)
        stages = self.parts.stages(self._chosen, view, self.overrides.in_force, steering, self.wear, now)
        commanded = (name for stage in stages for name, values in stage.items() if values)
        self.releaser.take(name for name in commanded if RELEASE in view.snapshot.readings[name].takes)
        self.sent = self._chosen and self._chosen.changed(self.parts.regulated)
        self._last_written = self.sent or self._last_written
        for stage in stages:
            self._send(stage, view, now)
        if resets := {} if self._hold else self._resets.due(view):
            self._send(resets, view, now)

    def _send(self, stage: Writes, view: View, now: float) -> None:
        if self.sequences:
            self.sequences.writing(stage, view, now)
        failures = self._devices.write(stage, self)
        self._health.wrote(stage, failures, now)
        if self.sequences:
            self.sequences.wrote(stage, failures)

    def _end_sequences(self) -> None:
        """A closing that the relay still waits for is withdrawn, but a breaker that has just closed stays so."""
        if not self.sequences:
            return
        self.sequences.stop(self._clock.now(), "control has ended")
        if self.sequences.may_still_close and self.overrides.in_force.orders.may_act:
            view = self.measure()
            self._send(self.sequences.withdrawals(view), view, self._clock.monotonic())

    def _choose(self, view: View) -> None:
        """What goes out, and whether it is written."""
        site, hold = self._site, self._hold
        commanded = {name for name, points in self._files.points.items() if points.setpoints}
        held = hold and hold.command
        if held and (held.islanded, held.arrangement) != (view.islanded, view.arrangement):
            moved = "a breaker" if held.arrangement.open_breakers != view.open_breakers else "the grid breaker"
            self.overrides.end_hold(f"{moved} has moved")
        elif held and held.setpoints.keys() != commanded:
            self.overrides.end_hold("the site's devices have changed")
        in_force = self.overrides.in_force
        if (mode := in_force.mode(site)) != "hold":
            hold, command = None, self.command
            self._writing = mode == "control" and not self._released
        else:
            # Holding a site that was not being written to writes nothing either.
            hold = hold or Hold(replace(self.sent, balance=None) if self.sent and self._writing else None)
            command = hold.command
            self._writing = command is not None and site.control.may_write
        if hold != self._hold:
            self._hold = hold
            self._store.remember("hold", hold)
        if command:
            command = with_pins(command, in_force.pins(site)) if hold else balanced(command, self._chosen, view)
        self._chosen = command and with_devices_at_rest(command, self._files.points, in_force.out_of_service)
        self.sent = self._chosen

    def writing(self, write: Write) -> None:
        self._store.writing(write)

    def wrote(self, write: Write, result: Result, cause: str) -> None:
        self._store.wrote(write, result)
        self._metrics.wrote(write.device, result)
        # A heartbeat fails at every poll for as long as it fails at all.
        repeated = write.refresh and self._write_problems.get((write.device, write.point)) == cause
        self._write_problems[write.device, write.point] = cause
        if cause and not repeated:
            log.warning("%s: writing %s = %g: %s: %s", write.device, write.point, write.value, result, cause)
