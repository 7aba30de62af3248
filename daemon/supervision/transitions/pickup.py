"""An island takes its loads back one at a time, by priority, so that its sources see one step and not their sum."""

import math

from config.devices.load import Load
from daemon.supervision.transitions.sequence import Seen, Steering
from daemon.supervision.transitions.support import room_kw

# For governors to settle.
SECONDS_APART = 5.0
# A load that does not close holds up the next only for so long.
PATIENCE_SECONDS = 60.0


class Pickup:
    def __init__(self) -> None:
        self._waiting = 0
        self._due_at = -math.inf

    def steering(self, seen: Seen, now: float) -> Steering:
        waiting = waiting_loads(seen) if seen.view.islanded else []
        if len(waiting) < self._waiting or seen.view.dead:
            self._due_at = now + SECONDS_APART
        elif not self._waiting:
            self._due_at = max(self._due_at, now)
        self._waiting = len(waiting)
        released = 1 + math.floor((now - self._due_at) / PATIENCE_SECONDS)
        due = [load for load in waiting if _has_room(seen, load, waiting[0])][: max(released, 0)]
        return Steering(left_open=frozenset(load.name for load in waiting if load not in due))


def _has_room(seen: Seen, load: Load, first: Load) -> bool:
    """A plan is made for a step's mean, and the sun or the load may since have moved."""
    demand_kw = seen.demands_kva.get(load.name, 0).real
    return load.priority == first.priority and demand_kw <= room_kw(seen)


def waiting_loads(seen: Seen) -> list[Load]:
    """The lesser loads that are open although the command serves them, the most important first."""
    view, setpoints = seen.view, seen.command.setpoints if seen.command else {}
    lesser = [load for load in view.site.loads if not load.critical and load.name not in view.conditions]
    is_open = {name for name, measured in view.known(lesser).items() if not measured["closed"]}
    waiting = [load for load in lesser if load.name in is_open and setpoints.get(load.name, {}).get("close")]
    return sorted(waiting, key=lambda load: load.priority or 0)
