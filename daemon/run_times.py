"""How long each generator has been running, stopped or starting. Minimum times count from these."""

import math
from dataclasses import dataclass
from datetime import datetime

from adapters.snapshot import GeneratorValues, Snapshot
from optimizer.problem import GeneratorState


@dataclass(frozen=True)
class RunTime:
    running: bool
    # None if it has not been seen to change.
    changed: datetime | None
    told_to_start: datetime | None


class RunTimes:
    def __init__(self) -> None:
        self.by_unit: dict[str, RunTime] = {}

    def add(self, snapshot: Snapshot) -> None:
        now = snapshot.time
        for name, unit in snapshot.good(GeneratorValues).items():
            known = self.by_unit.get(name, RunTime(unit.running, None, None))
            told_to_start = (known.told_to_start or now) if unit.run and not unit.running else None
            changed = known.changed if unit.running == known.running else now
            self.by_unit[name] = RunTime(unit.running, changed, told_to_start)

    def state(self, name: str, unit: GeneratorValues, now: datetime) -> GeneratorState:
        def minutes_since(moment: datetime | None, unknown: float) -> float:
            return unknown if moment is None else max((now - moment).total_seconds() / 60, 0)

        known = self.by_unit[name]
        in_state, starting = minutes_since(known.changed, math.inf), minutes_since(known.told_to_start, 0)
        return GeneratorState(unit.running, unit.kw, in_state, starting)
