"""Gives devices back when control ends, as far as that is safe."""

import logging
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from adapters.field.devices import DeviceAccess
from adapters.field.view import View
from adapters.field.writes import Audit
from adapters.storage.store import Store
from config.devices.device import Device
from config.devices.points import Values
from config.site.site import Site
from optimizer.command import Command

log = logging.getLogger(__name__)

RETRY_SECONDS = 10.0


@dataclass(frozen=True)
class Controlled:
    """The devices that have been commanded, and not given back since."""

    names: frozenset[str] = frozenset()


class Releaser:
    def __init__(self, site: Site, devices: DeviceAccess, store: Store) -> None:
        self._site, self._devices, self._store = site, devices, store
        self._retry_at = -float("inf")
        # For each device that should have been given back, why it was not.
        self.kept: dict[str, str] = {}
        self.recall()

    def recall(self) -> None:
        """It is stored, so that what a crash left under control is given back too."""
        stored = self._store.recall("controlled", Controlled) or Controlled()
        self.controlled = stored.names.intersection(device.name for device in self._site.devices if device.modbus)

    def take(self, names: Iterable[str]) -> None:
        """Called before they are written to."""
        self.kept, self._retry_at = {}, -float("inf")
        self._remember(self.controlled.union(names))

    def release_when_due(self, view: View, last_sent: Command | None, audit: Audit, now: float) -> None:
        if self.controlled and now >= self._retry_at:
            self._retry_at = now + RETRY_SECONDS
            silent = [name for name in self.controlled if view.snapshot.readings[name].quality != "good"]
            self.release(self.controlled, view, last_sent, audit, skip=silent)

    def release(
        self, names: Collection[str], view: View, last_sent: Command | None, audit: Audit, skip: Collection[str] = ()
    ) -> None:
        sent = last_sent.setpoints if last_sent else {}
        devices = [device for device in self._site.devices if device.name in self.controlled and device.name in names]
        kept = {d.name: why for d in devices if (why := _reason_to_keep(d, view, sent.get(d.name, {})))}
        kept |= dict.fromkeys(skip, "it does not answer")
        due = [device.name for device in devices if device.name not in kept]
        failures = self._devices.release(due, audit)
        kept |= {name: "writing its release failed" for name in due if failures.get(name, "no_answer")}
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
            self._store.remember("controlled", Controlled(names))


def _reason_to_keep(device: Device, view: View, sent: Values) -> str | None:
    measured = view.known([device]).get(device.name, {})
    if not view.site.control.may_write:
        return "the site file does not allow writing"
    if view.conditions.get(device.name) == "local":
        return "it is in local mode"
    if measured.get("running"):
        return None if _grid_can_replace_the_generators(view) else "the site may need its power"
    # A battery is never left charging by force. Any other change could upset an island's balance.
    is_stopped_generator, is_charging = "running" in measured, sent.get("ref_kw", measured.get("kw", 0)) < 0
    return "the site is an island" if view.islanded and not (is_stopped_generator or is_charging) else None


def _grid_can_replace_the_generators(view: View) -> bool:
    site = view.site
    kw = view.total([site.grid, *site.generators, *site.batteries], "kw")
    return view.on_a_live_grid and kw <= site.grid.max_import_kw
