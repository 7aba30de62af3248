"""The supervision loop's work: poll, judge the devices, and make them match the current command."""

import logging
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from adapters.clamp import clamp
from adapters.clock import Clock, start_of_step
from adapters.field.modbus.device import Audit, Result, Write
from adapters.field.snapshot import Snapshot
from adapters.files.site_file import SiteFiles
from adapters.metrics import Metrics
from adapters.storage.store import Store
from daemon.history.load_history import LoadHistory
from daemon.history.metering import Metering
from daemon.history.pv_observer import PvObserver
from daemon.history.wear import Wear
from daemon.operations.overrides import Overrides
from daemon.supervision.balancing import balanced
from daemon.supervision.dispatch import Dispatcher
from daemon.supervision.health import Health, View
from daemon.supervision.pinning import overridden
from optimizer.command import Command

log = logging.getLogger(__name__)


class DeviceAccess(Protocol):
    def takes(self, device: str, point: str) -> bool: ...

    def poll(self) -> Snapshot: ...

    def write(self, setpoints: Mapping[str, Mapping[str, float]], audit: Audit) -> dict[str, Result | None]: ...

    def probe_silent(self) -> None: ...

    def wait_until_idle(self) -> None: ...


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
    ) -> None:
        site = files.site
        self._site, self._clock, self._devices, self._store, self._metrics = site, clock, devices, store, metrics
        self._health = Health(site, files.network.nominal_load_kw)
        pulsed = [tap.name for tap in site.tap_changers if devices.takes(tap.name, "raise")]
        self._dispatcher = Dispatcher(site, files.network, self._health, pulsed, clock.monotonic())
        # Held for a poll and its writes, and never through a solve.
        self.lock = threading.RLock()
        self.observer = PvObserver(site, store)
        self.loads = LoadHistory(files, store, clock.now())
        self.wear = store.recall("wear", Wear) or Wear()
        self.metering = store.recall("metering", Metering) or Metering()
        self.view: View | None = None
        self.command: Command | None = None
        # Nothing is written, not even a heartbeat, so that the devices return to their own settings.
        self.released = False
        self.overrides = overrides
        # No plan has made the command with the overrides in mind.
        self.improvised = False
        # The command as it goes out, or would: held, and with overrides.
        self.sent: Command | None = None
        self._writing = False
        self._hold = store.recall("hold", Hold)

    def take_over(self, old: "Supervisor") -> None:
        """Takes over at a reload."""
        self._health.take_over(old._health)
        self.wear, self.metering, self._writing = old.wear, old.metering, old._writing
        self._hold = old._hold

    def supervise(self) -> View:
        with self.lock:
            view = self.measure()
            self.act()
            return view

    def measure(self) -> View:
        snapshot, before = self._devices.poll(), self.view
        self.overrides.review(self._site)
        out_of_service = self.overrides.in_force.out_of_service
        self.view = view = self._health.assess(snapshot, self._clock.monotonic(), out_of_service)
        # Polls come unevenly around a cycle. One at the very start of a step still shows the step before.
        since = max(
            start_of_step(snapshot.time, self._site.horizon.step), before.snapshot.time if before else snapshot.time
        )
        seconds = clamp((snapshot.time - since).total_seconds(), 0.001, self._site.control.watchdog_seconds)
        self.observer.add(view.snapshot, seconds, leave_out=out_of_service)
        self.loads.add(view, seconds)
        if (wear := self.wear.after(view.snapshot)) != self.wear:
            self.wear = wear
            self._store.remember("wear", wear)
        if (metering := self.metering.after(self._site, view.snapshot)) != self.metering:
            self.metering, self._metrics.peak_kw = metering, metering.peak_kw
            self._store.remember("metering", metering)
        return view

    def act(self) -> None:
        view, now = self.view, self._clock.monotonic()
        assert view is not None
        self._choose(view)
        if self._writing:
            setpoints = self._dispatcher.setpoints(self.sent, view, self.wear, now)
            self._health.wrote(setpoints, self._devices.write(setpoints, self), now)
        self._devices.probe_silent()
        self._metrics.polled(view.snapshot, view.conditions, self._store.working)

    def _choose(self, view: View) -> None:
        """What goes out, and whether it is written."""
        site, hold = self._site, self._hold
        if hold and hold.command and hold.command.islanded != view.islanded:
            self.overrides.end_hold("the grid breaker has moved")
        elif hold and hold.command and hold.command.setpoints.keys() != {d.name for d in site.devices if d.commanded}:
            self.overrides.end_hold("the site's devices have changed")
        in_force = self.overrides.in_force
        if (mode := in_force.mode(site)) != "hold":
            hold, command, self._writing = None, self.command, mode == "control" and not self.released
        else:
            # Holding a site that was not being written to writes nothing either.
            hold = hold or Hold(self.sent if self._writing else None)
            command, self._writing = hold.command, hold.command is not None and site.control.may_write
        if hold != self._hold:
            self._hold = hold
            self._store.remember("hold", hold)
        if command and (hold or self.improvised):
            self.sent = overridden(site, command, in_force)
        else:
            self.sent = command and balanced(site, command, self.sent, view)
        self._metrics.writing, self._metrics.command = self._writing, self.sent

    def writing(self, write: Write) -> None:
        self._store.writing(write)

    def wrote(self, write: Write, result: Result) -> None:
        self._store.wrote(write, result)
        self._metrics.wrote(write.device, result)
        if result not in ("confirmed", "sent") and write.point != "heartbeat":
            log.warning("%s: writing %s = %g: %s", write.device, write.point, write.value, result)
