"""The supervision loop's work: poll, judge the devices, and make them match the current command."""

import logging
import threading

from adapters.clock import Clock
from adapters.files.site_file import SiteFiles
from adapters.metrics import Metrics
from adapters.modbus.device import Result, Write
from adapters.modbus.devices import Devices
from adapters.store import Store
from daemon.dispatch import Dispatcher
from daemon.health import Health, View
from daemon.load_history import LoadHistory
from daemon.metering import Metering
from daemon.pv_observer import PvObserver
from daemon.wear import Wear
from optimizer.command import Command

log = logging.getLogger(__name__)


class Supervisor:
    def __init__(self, files: SiteFiles, clock: Clock, devices: Devices, store: Store, metrics: Metrics) -> None:
        site = files.site
        self._site, self._clock, self._devices, self._store, self._metrics = site, clock, devices, store, metrics
        self._health = Health(site, files.network.nominal_load_kw)
        pulsed = [tap.name for tap in site.tap_changers if devices.drivers[tap.name].takes("raise")]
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

    def supervise(self) -> View:
        with self.lock:
            snapshot, now = self._devices.poll(), self._clock.monotonic()
            self.view = view = self._health.assess(snapshot, now)
            self.observer.add(view.snapshot)
            self.loads.add(view)
            if (wear := self.wear.after(view.snapshot)) != self.wear:
                self.wear = wear
                self._store.remember("wear", wear)
            if (metering := self.metering.after(self._site, view.snapshot)) != self.metering:
                self.metering, self._metrics.peak_kw = metering, metering.peak_kw
                self._store.remember("metering", metering)
            if self._site.control.mode == "control" and not self.released:
                setpoints = self._dispatcher.setpoints(self.command, view, self.wear, now)
                self._health.wrote(setpoints, self._devices.write(setpoints, self), now)
            self._devices.probe_silent()
            self._metrics.polled(view.snapshot, view.conditions, self._store.working)
            return view

    def writing(self, write: Write) -> None:
        self._store.writing(write)

    def wrote(self, write: Write, result: Result) -> None:
        self._store.wrote(write, result)
        self._metrics.wrote(write.device, result)
        if result not in ("confirmed", "sent") and write.point != "heartbeat":
            log.warning("%s: writing %s = %g: %s", write.device, write.point, write.value, result)
