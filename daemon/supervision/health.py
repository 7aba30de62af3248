"""Which devices can be believed and commanded."""

import logging
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

from adapters.field.modbus.device import Result
from adapters.field.snapshot import GeneratorValues, GridValues, MeterValues, Reading, Snapshot
from config.site.site import Site

log = logging.getLogger(__name__)

Condition = Literal["lost", "frozen", "local", "tripped", "failed_start", "stuck", "ignores_writes", "out_of_service"]
Values = TypeVar("Values")

# One missed poll or write is ordinary on a field bus.
STRIKES = 3
START_GRACE_SECONDS = 60.0
# A meter is frozen if it has not changed at all for this long after the power of another device did.
FROZEN_SECONDS = 60.0
NOTICEABLE_SHARE_OF_LOAD = 0.02
# With the lights out, or a device that may only have been busy, waiting long costs more than trying again.
SOON_SECONDS = 120.0


@dataclass(frozen=True)
class View:
    """The plant as the controller believes it to be."""

    snapshot: Snapshot
    conditions: Mapping[str, Condition]
    # Each device's last good values, however old.
    last_known: Mapping[str, Any]

    def known(self, kind: type[Values]) -> dict[str, Values]:
        return {name: values for name, values in self.last_known.items() if isinstance(values, kind)}

    def trusted(self, kind: type[Values]) -> dict[str, Values]:
        return {n: values for n, values in self.known(kind).items() if self.conditions.get(n) not in ("lost", "frozen")}

    @property
    def islanded(self) -> bool:
        return any(not grid.closed for grid in self.known(GridValues).values())

    @property
    def breaker_known(self) -> bool:
        return bool(self.trusted(GridValues))


class Health:
    def __init__(self, site: Site, nominal_load_kw: float) -> None:
        self._site, self._noticeable_kw = site, NOTICEABLE_SHARE_OF_LOAD * nominal_load_kw
        self._view: View | None = None
        self._misses: Counter[str] = Counter()
        self._failed_writes: Counter[str] = Counter()
        self._faults: dict[str, tuple[Condition, float]] = {}
        self._starting_since: dict[str, float] = {}
        self._told_to_run: set[str] = set()
        # For each meter: its values, all powers just after they last changed, and since when those have differed.
        self._stillness: dict[str, tuple[Any, dict[str, float], float | None]] = {}

    def assess(self, snapshot: Snapshot, now: float, out_of_service: Collection[str] = ()) -> View:
        """`now` is monotonic time. A meter that is out of service is not believed."""
        meters = (meter.name for meter in self._site.meters if meter.name in out_of_service)
        doubted: dict[str, Reading[Any]] = {name: Reading(snapshot.time, "not_available", None) for name in meters}
        snapshot = replace(snapshot, readings={**snapshot.readings, **self._frozen(snapshot, now), **doubted})
        self._watch_generators(snapshot, now)
        last_known = dict(self._view.last_known) if self._view else {}
        dead = snapshot.grid is not None and not snapshot.grid.hz
        conditions: dict[str, Condition] = {}
        for name, reading in snapshot.readings.items():
            self._misses[name] = 0 if reading.values else self._misses[name] + 1
            last_known |= {name: reading.values} if reading.values else {}
            if condition := self._condition(name, reading, name in last_known, now, dead):
                conditions[name] = condition
            if name in out_of_service:
                conditions[name] = "out_of_service"
            if conditions.get(name) != (self._view.conditions.get(name) if self._view else None):
                why = f" ({reading.problem})" if reading.problem else ""
                log.warning("%s: %s%s", name, conditions.get(name, "in order again"), why)
        self._view = View(snapshot, conditions, last_known)
        return self._view

    def take_over(self, old: "Health") -> None:
        """A reload does not make a tripped unit sound."""
        self._faults, self._told_to_run = old._faults, old._told_to_run

    def fault(self, name: str, condition: Condition, now: float) -> None:
        self._faults[name] = condition, now

    def wrote(
        self, setpoints: Mapping[str, Mapping[str, float]], failures: Mapping[str, Result | None], now: float
    ) -> None:
        for name, failure in failures.items():
            if "run" in setpoints[name] and not failure:
                (self._told_to_run.add if setpoints[name]["run"] else self._told_to_run.discard)(name)
            self._failed_writes[name] = self._failed_writes[name] + 1 if failure else 0
            if self._failed_writes[name] >= STRIKES:
                self._failed_writes[name] = 0
                self.fault(name, "ignores_writes", now)

    def _condition(self, name: str, reading: Reading[Any], seen: bool, now: float, dead: bool) -> Condition | None:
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

    def _watch_generators(self, snapshot: Snapshot, now: float) -> None:
        before, readings = (
            self._view.snapshot.good(GeneratorValues) if self._view else {},
            snapshot.good(GeneratorValues),
        )
        for unit in self._site.generators:
            name, values = unit.name, readings.get(unit.name)
            if values is None or snapshot.readings[name].local or name not in self._told_to_run or values.running:
                self._starting_since.pop(name, None)
            elif name in before and before[name].running and name not in self._faults:
                self.fault(name, "tripped", now)
            elif now - self._starting_since.setdefault(name, now) > unit.start_delay_seconds + START_GRACE_SECONDS:
                self._faults.setdefault(name, ("failed_start", now))

    def _frozen(self, snapshot: Snapshot, now: float) -> dict[str, Reading[Any]]:
        powers = {name: r.values.kw for name, r in snapshot.readings.items() if hasattr(r.values, "kw")}  # type: ignore[union-attr]
        frozen: dict[str, Reading[Any]] = {}
        meters: dict[str, GridValues | MeterValues] = {**snapshot.good(GridValues), **snapshot.good(MeterValues)}
        for name, values in meters.items():
            old_values, old_powers, since = self._stillness.get(name, (None, {}, None))
            if values != old_values:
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
