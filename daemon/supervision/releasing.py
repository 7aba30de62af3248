"""Gives devices back when control ends, as far as that is safe."""

import logging
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field

from adapters.field.devices import DeviceAccess
from adapters.field.view import View
from adapters.field.writes import Audit
from adapters.files.site_file import SiteFiles
from adapters.storage.store import Store
from config.devices.device import Device
from config.devices.points import Points, Values
from daemon.operations.device_place import DevicePlace, place_of, present_name
from optimizer.command import Command

log = logging.getLogger(__name__)

RETRY_SECONDS = 10.0
# At a stop: how often a release is repeated, and how long a busy device is given.
LAST_RETRIES, BUSY_SECONDS = 3, 1.0
WRITE_FAILED = "writing its release failed"
PARTLY_READ = ("refused", "not_available")


@dataclass(frozen=True)
class Controlled:
    """The devices that have been commanded, and not given back since."""

    names: frozenset[str] = frozenset()
    # By these they are found again if they have been renamed.
    places: Mapping[str, DevicePlace | None] = field(default_factory=dict)


class Releaser:
    def __init__(self, files: SiteFiles, devices: DeviceAccess, store: Store, has_leave: Callable[[], bool]) -> None:
        """Without the utility's leave to act, not even a release is written."""
        self._site, self._points = files.site, files.points
        self._devices, self._store, self._has_leave = devices, store, has_leave
        self._retry_at = -float("inf")
        # For each device that should have been given back, why it was not.
        self.kept: dict[str, str] = {}
        self.recall()

    def recall(self) -> None:
        """It is stored, so that what a crash left under control is given back too."""
        stored = self._store.recall("controlled", Controlled) or Controlled()
        names = {present_name(self._site, name, stored.places.get(name)) for name in stored.names}
        self.controlled = frozenset(d.name for d in self._site.devices if d.modbus and d.name in names)

    def take(self, names: Iterable[str]) -> None:
        """Called before they are written to."""
        self._remember(self.controlled.union(names))

    def release_when_due(
        self, names: Collection[str], view: View, last_sent: Command | None, audit: Audit, now: float
    ) -> None:
        due = self.controlled.intersection(names)
        if not due:
            self.kept, self._retry_at = {}, -float("inf")
        elif now >= self._retry_at:
            self._retry_at = now + RETRY_SECONDS
            silent = [name for name in due if view.snapshot.readings[name].quality == "no_answer"]
            self._release(due, view, last_sent, audit, skip=silent)

    def release_for_good(self, names: Collection[str], view: View, last_sent: Command | None, audit: Audit) -> None:
        """There is no later chance, so a silent device is tried too, and one that answers is tried again."""
        self._release(names, view, last_sent, audit)
        for _ in range(LAST_RETRIES):
            failed = [name for name, why in self.kept.items() if why == WRITE_FAILED]
            if all(view.snapshot.readings[name].quality == "no_answer" for name in failed):
                return
            time.sleep(BUSY_SECONDS)
            self._release(names, view, last_sent, audit)

    def _release(
        self, names: Collection[str], view: View, last_sent: Command | None, audit: Audit, skip: Collection[str] = ()
    ) -> None:
        sent = last_sent.setpoints if last_sent else {}
        devices = [device for device in self._site.devices if device.name in self.controlled and device.name in names]
        reasons = {
            d.name: _reason_to_keep(d, self._points[d.name], view.part_with(d.name), sent.get(d.name, {}))
            for d in devices
        }
        kept = {name: why for name, why in reasons.items() if why}
        kept |= dict.fromkeys(skip, "it does not answer")
        kept |= {} if self._has_leave() else dict.fromkeys(reasons, "the utility gives no leave to act")
        due = [device.name for device in devices if device.name not in kept]
        failures = self._devices.release(due, audit)
        kept |= {name: WRITE_FAILED for name in due if failures.get(name, "no_answer")}
        given_back = [name for name in due if name not in kept]
        self._report(given_back, kept)
        # A site that may not write can do no more than say so, once.
        self._remember(self.controlled.difference(given_back) if self._site.control.may_write else frozenset())

    def _report(self, given_back: list[str], kept: dict[str, str]) -> None:
        if given_back:
            log.info("given back: %s", ", ".join(given_back))
        for name, why in kept.items() - self.kept.items():
            log.warning("%s has not been given back: %s", name, why)
        self.kept = kept

    def _remember(self, names: frozenset[str]) -> None:
        if names != self.controlled:
            self.controlled = names
            self._store.remember("controlled", Controlled(names, {name: place_of(self._site, name) for name in names}))


def beyond_control(view: View) -> list[str]:
    """Those that answer but cannot be commanded as usual, and that must not stay as they were last told."""
    unreadable = {name for name, reading in view.snapshot.readings.items() if reading.quality in PARTLY_READ}
    deaf = {name for name, condition in view.conditions.items() if condition == "ignores_writes"}
    batteries = (battery.name for battery in view.site.batteries if battery.name in view.conditions)
    units = (unit.name for unit in view.site.generators if view.conditions.get(unit.name) == "out_of_service")
    return [name for name in (*batteries, *units) if name in unreadable | deaf]


def _reason_to_keep(device: Device, points: Points, view: View, sent: Values) -> str | None:
    measured = view.known([device]).get(device.name, {})
    if not view.site.control.may_write:
        return "the site file does not allow writing"
    if device.name in view.last_good and view.last_good[device.name].local:
        return "it is in local mode"
    wakes_up = any(point.released != point.at_rest for point in points.setpoints.values() if point.released)
    if wakes_up and view.conditions.get(device.name) == "out_of_service":
        return "it is out of service"
    if measured.get("running"):
        return None if _grid_can_replace_the_generators(view) else "the site may need its power"
    # A battery is never left charging by force. Any other change could upset an island's balance.
    is_stopped_generator, is_charging = "running" in measured, sent.get("ref_kw", measured.get("kw", 0)) < 0
    return "the site is an island" if view.islanded and not (is_stopped_generator or is_charging) else None


def _grid_can_replace_the_generators(view: View) -> bool:
    site = view.site
    kw = view.total([*site.grids, *site.generators, *site.batteries], "kw")
    return view.grids_read and bool(view.live_grids) and kw <= sum(grid.max_import_kw for grid in view.live_grids)
