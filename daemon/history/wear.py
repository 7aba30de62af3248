"""What the equipment has been through: generators' run times, tap changes and load shedding."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from adapters.field.snapshot import Snapshot
from config.devices.generator import GeneratorState
from config.devices.load import LoadState
from config.devices.tap_changer import TapChanger
from config.site.site import Site

DAY = timedelta(days=1)


@dataclass(frozen=True)
class RunTime:
    running: bool
    # None if it has not been seen to change.
    changed: datetime | None
    told_to_start: datetime | None
    # Those of the last day.
    starts: tuple[datetime, ...] = ()


@dataclass(frozen=True)
class Switching:
    closed: bool
    changed: datetime | None


@dataclass(frozen=True)
class TapHistory:
    position: int
    # One entry for each change in the last day.
    changes: tuple[datetime, ...]


@dataclass(frozen=True)
class Wear:
    generators: Mapping[str, RunTime] = field(default_factory=dict)
    taps: Mapping[str, TapHistory] = field(default_factory=dict)
    loads: Mapping[str, Switching] = field(default_factory=dict)

    def after(self, site: Site, snapshot: Snapshot) -> "Wear":
        now = snapshot.time
        generators, taps, loads = dict(self.generators), dict(self.taps), dict(self.loads)
        for name, unit in snapshot.good(site.generators).items():
            running = bool(unit["running"])
            known = generators.get(name, RunTime(running, None, None))
            told_to_start = min(known.told_to_start or now, now) if unit.get("run") and not running else None
            starts = _recent(known.starts, now) + (now,) * (running > known.running)
            changed = _last_change(known.changed, running != known.running, now)
            generators[name] = RunTime(running, changed, told_to_start, starts)
        for name, tap in snapshot.good(site.tap_changers).items():
            position = round(tap["position"])
            history = taps.get(name, TapHistory(position, ()))
            moves = min(abs(position - history.position), 200)
            taps[name] = TapHistory(position, _recent(history.changes, now) + (now,) * moves)
        for name, load in snapshot.good(site.loads).items():
            closed = bool(load["closed"])
            before = loads.get(name, Switching(closed, None))
            loads[name] = Switching(closed, _last_change(before.changed, closed != before.closed, now))
        return Wear(generators, taps, loads)

    def with_no_rest_for(self, names: Collection[str]) -> "Wear":
        """A load that was opened in a blackout was off anyway, so it need not stay off for longer."""
        opened = {name: Switching(False, None) for name in names if not self.loads[name].closed}
        return replace(self, loads={**self.loads, **opened})

    def generator_state(self, name: str, measured: GeneratorState, now: datetime) -> GeneratorState:
        known = self.generators[name]
        in_state, starting = _minutes_since(known.changed, now, math.inf), _minutes_since(known.told_to_start, now, 0)
        return replace(
            measured, minutes_in_state=in_state, minutes_starting=starting, starts_in_last_day=len(known.starts)
        )

    def load_states(self, now: datetime) -> dict[str, LoadState]:
        return {name: LoadState(s.closed, _minutes_since(s.changed, now, math.inf)) for name, s in self.loads.items()}

    def tap_changes_left(self, tap: TapChanger) -> int:
        made = len(self.taps[tap.name].changes) if tap.name in self.taps else 0
        return max(tap.max_changes_per_day - made, 0)


def _last_change(known: datetime | None, has_changed: bool, now: datetime) -> datetime | None:
    """A time ahead of now means that the clock has been set back."""
    return now if has_changed else known and min(known, now)


def _recent(times: tuple[datetime, ...], now: datetime) -> tuple[datetime, ...]:
    return tuple(min(time, now) for time in times if now - time < DAY)


def _minutes_since(moment: datetime | None, now: datetime, unknown: float) -> float:
    return unknown if moment is None else max((now - moment).total_seconds() / 60, 0)
