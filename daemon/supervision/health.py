"""Which devices can be believed and commanded."""

import logging
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

from adapters.field.snapshot import Reading, Snapshot
from adapters.field.view import Condition, View, open_breakers
from adapters.field.writes import Failure
from adapters.files.site_file import SiteFiles
from config.devices.points import Values
from config.site.site import Site
from daemon.supervision.battery_trips import BatteryTrips

log = logging.getLogger(__name__)

# One missed poll or write is ordinary on a field bus.
STRIKES = 3
START_GRACE_SECONDS = 60.0
# A meter is frozen if it has not changed at all for this long after the power of another device did.
FROZEN_SECONDS = 60.0
NOTICEABLE_SHARE_OF_LOAD = 0.02
# With the lights out, or a device that may only have been busy, waiting long costs more than trying again.
SOON_SECONDS = 120.0


class Health:
    def __init__(self, files: SiteFiles, breakers_read: frozenset[str]) -> None:
        self._site, self._points, self._breakers_read = files.site, files.points, breakers_read
        self._files = files
        self._noticeable_kw = NOTICEABLE_SHARE_OF_LOAD * files.network.nominal_load_kw
        self._view: View | None = None
        self._misses: Counter[str] = Counter()
        self._failed_writes: Counter[str] = Counter()
        self._faults: dict[str, tuple[Condition, float]] = {}
        self._starting_since: dict[str, float] = {}
        self._told_to_run: set[str] = set()
        self._battery_trips = BatteryTrips()
        # For each meter: its values, all powers just after they last changed, and since when those have differed.
        self._stillness: dict[str, tuple[Values | None, dict[str, float], float | None]] = {}

    def assess(self, snapshot: Snapshot, now: float, out_of_service: Collection[str] = (), dark: bool = False) -> View:
        """`now` is monotonic time. A meter that is out of service is not believed."""
        meters = (meter.name for meter in self._site.meters if meter.name in out_of_service)
        doubted = {name: Reading(snapshot.time, "not_available", None) for name in meters}
        arranged = self._files.arranged(open_breakers(self._site, self._last_good(snapshot)))
        parts = tuple(part.site for part in arranged.parts)
        frozen = {name: reading for part in parts for name, reading in self._frozen(part, snapshot, now).items()}
        corrected = self._asleep(snapshot, dark) | frozen | doubted
        snapshot = replace(snapshot, readings={**snapshot.readings, **corrected})
        last_good = self._last_good(snapshot)
        unjudged = View(self._site, snapshot, {}, last_good, self._breakers_read, parts)
        inverters = snapshot.good([*self._site.batteries, *self._site.curtailables])
        tripped = [name for name, values in inverters.items() if values.get("tripped")]
        tripped += self._battery_trips.found(unjudged, now)
        conditions: dict[str, Condition] = dict.fromkeys(tripped, "tripped")
        dead = unjudged.unsupplied
        self._watch_generators(snapshot, dead, now)
        for name, reading in snapshot.readings.items():
            self._misses[name] = 0 if reading.values else self._misses[name] + 1
            if condition := self._condition(name, reading, name in last_good, now, name in dead):
                conditions[name] = condition
            if name in out_of_service:
                conditions[name] = "out_of_service"
            if conditions.get(name) != (self._view.conditions.get(name) if self._view else None):
                why = f" ({reading.problem})" if reading.problem else ""
                log.warning("%s: %s%s", name, conditions.get(name, "in order again"), why)
        self._view = replace(unjudged, conditions=conditions)
        return self._view

    def forget_orders(self) -> None:
        """While nothing is written, a unit that stops has not tripped."""
        self._told_to_run.clear()
        self._battery_trips = BatteryTrips()

    def take_over(self, old: "Health", names: Mapping[str, str]) -> None:
        """A reload does not make a tripped unit sound. `names` has the new name of each device that stays."""
        self._faults = {names.get(name, name): fault for name, fault in old._faults.items()}
        self._told_to_run = {names.get(name, name) for name in old._told_to_run}

    def fault(self, name: str, condition: Condition, now: float) -> None:
        self._faults[name] = condition, now

    def wrote(self, setpoints: Mapping[str, Values], failures: Mapping[str, Failure | None], now: float) -> None:
        for name, failure in failures.items():
            if "run" in setpoints[name] and not failure:
                (self._told_to_run.add if setpoints[name]["run"] else self._told_to_run.discard)(name)
            if "ref_hz" in setpoints[name] and not failure:
                self._battery_trips.told(name, setpoints[name])
            self._failed_writes[name] = self._failed_writes[name] + 1 if failure else 0
            if failure:  # its order to start may not have gone out
                self._starting_since.pop(name, None)
            if self._failed_writes[name] >= STRIKES:
                self._told_to_run.discard(name)
                self._failed_writes[name] = 0
                self.fault(name, "ignores_writes", now)

    def _last_good(self, snapshot: Snapshot) -> dict[str, Reading]:
        good = {name: reading for name, reading in snapshot.readings.items() if reading.values}
        return {**(self._view.last_good if self._view else {}), **good}

    def _condition(self, name: str, reading: Reading, seen: bool, now: float, dead: bool) -> Condition | None:
        if reading.quality == "frozen":
            return "frozen"
        if reading.values is None and (self._misses[name] >= STRIKES or not seen):
            return "lost"
        if reading.local or (reading.values is None and self._view and self._view.conditions.get(name) == "local"):
            return "local"
        if name not in self._faults:
            return None
        condition, since = self._faults[name]
        retry_seconds = 60 * self._site.control.retry_minutes
        if now - since < (min(retry_seconds, SOON_SECONDS) if dead or condition == "ignores_writes" else retry_seconds):
            return condition
        del self._faults[name]
        return None

    def _watch_generators(self, snapshot: Snapshot, dead: Collection[str], now: float) -> None:
        units = self._site.generators
        before, readings = self._view.snapshot.good(units) if self._view else {}, snapshot.good(units)
        for unit in units:
            name, values = unit.name, readings.get(unit.name)
            # One that only follows cannot run on a dead network.
            is_due = name in self._told_to_run and (unit.droop or name not in dead)
            if values is None or snapshot.readings[name].local or not is_due or values["running"]:
                self._starting_since.pop(name, None)
            elif name in before and before[name]["running"] and name not in self._faults:
                self.fault(name, "tripped", now)
            elif now - self._starting_since.setdefault(name, now) > unit.start_delay_seconds + START_GRACE_SECONDS:
                self._faults.setdefault(name, ("failed_start", now))

    def _asleep(self, snapshot: Snapshot, dark: bool) -> dict[str, Reading]:
        """Many inverters switch off at night, some with their Modbus. Each is taken to wake as it was before."""
        asleep = {}
        for name in (pv.name for pv in self._site.pvs if pv.name in snapshot.readings):
            reading, before = snapshot.readings[name], self._view.last_good.get(name) if self._view else None
            if reading.quality == "asleep" or (dark and reading.values is None):
                takes = before.takes if before else frozenset(self._points[name].setpoints)
                asleep[name] = Reading(reading.time, "asleep", reading.values or {"kw": 0.0}, takes=takes)
        return asleep

    def _frozen(self, part: Site, snapshot: Snapshot, now: float) -> dict[str, Reading]:
        """A meter has to move only with the devices of its own part of the network."""
        powers = {name: values["kw"] for name, values in snapshot.good(part.devices).items() if "kw" in values}
        frozen = {}
        for name, values in snapshot.good([*part.grids, *part.meters]).items():
            old_values, old_powers, since = self._stillness.get(name, (None, {}, None))
            # Beyond an open breaker, a meter that sees no voltage has nothing that could move.
            if values != old_values or not (values.get("closed", True) or values.get("hz")):
                self._stillness[name] = values, {}, None
                continue
            # A poll is not an instant: the one that saw the meter change may have read the others just before.
            old_powers = old_powers or powers
            moved = any(abs(kw - old_powers.get(other, kw)) > self._noticeable_kw for other, kw in powers.items())
            since = (now if since is None else since) if moved or self._was_frozen(name) else None
            self._stillness[name] = values, old_powers, since
            if since is not None and now - since >= FROZEN_SECONDS:
                frozen[name] = Reading(snapshot.time, "frozen", None, "its values stand still while the plant moves")
        return frozen

    def _was_frozen(self, name: str) -> bool:
        return self._view is not None and self._view.conditions.get(name) == "frozen"
