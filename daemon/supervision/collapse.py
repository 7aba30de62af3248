"""An island that stays dead with its planned units on line has more load than the plan knows, and no meter shows it."""

import logging
import math
from dataclasses import replace

from adapters.field.view import View
from daemon.operations.overrides import InForce
from daemon.supervision.transitions.sequence import Steering
from daemon.supervision.transitions.support import usable_units
from optimizer.command import Command

log = logging.getLogger(__name__)


class Collapse:
    """Every forming unit is started, and the lesser loads are shed, until a plan has seen the load that is left."""

    def __init__(self) -> None:
        self._steering = Steering()
        self._until, self._now = -math.inf, -math.inf

    def begin_command(self) -> None:
        if self._now >= self._until:
            self._steering = Steering()

    def steering(self, command: Command | None, view: View, in_force: InForce, now: float) -> Steering:
        self._now = now
        formers = frozenset(unit.name for unit in usable_units(view, in_force) if unit.droop)
        if not view.islanded:
            self._steering = Steering()
        elif command and command.islanded and _has_collapsed(command, view):
            if self._steering == Steering():
                log.warning("the island is dead with its units on line: starting the others, and shedding lesser load")
            lesser = frozenset(load.name for load in view.site.loads if not load.critical)
            self._steering = Steering(start=formers, shed=lesser)
            self._until = now + 60 * view.site.horizon.step_minutes
        return replace(self._steering, start=self._steering.start & formers)


def _has_collapsed(command: Command, view: View) -> bool:
    formers = view.snapshot.good(unit for unit in view.site.generators if unit.droop)
    planned = [name for name in formers if command.setpoints[name]["run"] and name not in view.conditions]
    return view.dead and bool(planned) and all(formers[name]["running"] for name in planned)
