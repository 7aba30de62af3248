"""What the equipment has been through: generators' run times, and tap changes. Limits count from these."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from adapters.snapshot import GeneratorValues, Snapshot, TapValues
from config.devices.tap_changer import TapChanger
from optimizer.problem import GeneratorState

DAY = timedelta(days=1)


@dataclass(frozen=True)
class RunTime:
    running: bool
    # None if it has not been seen to change.
    changed: datetime | None
    told_to_start: datetime | None


@dataclass(frozen=True)
class TapHistory:
    position: int
    # One entry for each change in the last day.
    changes: tuple[datetime, ...]


@dataclass(frozen=True)
class Wear:
    generators: Mapping[str, RunTime] = field(default_factory=dict)
    taps: Mapping[str, TapHistory] = field(default_factory=dict)

    def after(self, snapshot: Snapshot) -> "Wear":
        now, generators, taps = snapshot.time, dict(self.generators), dict(self.taps)
        for name, unit in snapshot.good(GeneratorValues).items():
            known = generators.get(name, RunTime(unit.running, None, None))
            told_to_start = min(known.told_to_start or now, now) if unit.run and not unit.running else None
            # A time ahead of now means that the clock has been set back.
            changed = known.changed and min(known.changed, now) if unit.running == known.running else now
            generators[name] = RunTime(unit.running, changed, told_to_start)
        for name, tap in snapshot.good(TapValues).items():
            history = taps.get(name, TapHistory(tap.position, ()))
            recent = tuple(min(time, now) for time in history.changes if now - time < DAY)
            taps[name] = TapHistory(tap.position, recent + (now,) * min(abs(tap.position - history.position), 200))
        return Wear(generators, taps)

    def generator_state(self, name: str, unit: GeneratorValues, now: datetime) -> GeneratorState:
        def minutes_since(moment: datetime | None, unknown: float) -> float:
            return unknown if moment is None else max((now - moment).total_seconds() / 60, 0)

        known = self.generators[name]
        in_state, starting = minutes_since(known.changed, math.inf), minutes_since(known.told_to_start, 0)
        return GeneratorState(unit.running, unit.kw, in_state, starting, unit.kvar)

    def tap_changes_left(self, tap: TapChanger) -> int:
        made = len(self.taps[tap.name].changes) if tap.name in self.taps else 0
        return max(tap.max_changes_per_day - made, 0)
