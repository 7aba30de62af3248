"""What the equipment has been through: generators' run times, tap changes and load shedding."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from adapters.field.snapshot import GeneratorValues, LoadValues, Snapshot, TapValues
from config.devices.generator import GeneratorState
from config.devices.load import LoadState
from config.devices.tap_changer import TapChanger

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

    def after(self, snapshot: Snapshot) -> "Wear":
        now, generators, taps = snapshot.time, dict(self.generators), dict(self.taps)
        for name, unit in snapshot.good(GeneratorValues).items():
            known = generators.get(name, RunTime(unit.running, None, None))
            told_to_start = min(known.told_to_start or now, now) if unit.run and not unit.running else None
            # A time ahead of now means that the clock has been set back.
            changed = known.changed and min(known.changed, now) if unit.running == known.running else now
            starts = _recent(known.starts, now) + (now,) * (unit.running > known.running)
            generators[name] = RunTime(unit.running, changed, told_to_start, starts)
        for name, tap in snapshot.good(TapValues).items():
            history = taps.get(name, TapHistory(tap.position, ()))
            recent = _recent(history.changes, now)
            taps[name] = TapHistory(tap.position, recent + (now,) * min(abs(tap.position - history.position), 200))
        loads = dict(self.loads)
        for name, load in snapshot.good(LoadValues).items():
            before = loads.setdefault(name, Switching(load.closed, None))
            loads[name] = Switching(
                load.closed, before.changed and min(before.changed, now) if load.closed == before.closed else now
            )
        return Wear(generators, taps, loads)

    def generator_state(self, name: str, unit: GeneratorValues, now: datetime) -> GeneratorState:
        known = self.generators[name]
        in_state, starting = _minutes_since(known.changed, now, math.inf), _minutes_since(known.told_to_start, now, 0)
        return GeneratorState(unit.running, unit.kw, in_state, starting, unit.kvar, len(known.starts))

    def load_states(self, now: datetime) -> dict[str, LoadState]:
        return {name: LoadState(s.closed, _minutes_since(s.changed, now, math.inf)) for name, s in self.loads.items()}

    def tap_changes_left(self, tap: TapChanger) -> int:
        made = len(self.taps[tap.name].changes) if tap.name in self.taps else 0
        return max(tap.max_changes_per_day - made, 0)


def _recent(times: tuple[datetime, ...], now: datetime) -> tuple[datetime, ...]:
    return tuple(min(time, now) for time in times if now - time < DAY)


def _minutes_since(moment: datetime | None, now: datetime, unknown: float) -> float:
    return unknown if moment is None else max((now - moment).total_seconds() / 60, 0)
