"""Starts a further unit when those that the plan has chosen could not carry an island that is due."""

import logging
import math

from adapters.field.view import View
from config.devices.generator import Generator
from daemon.history.wear import Wear
from daemon.supervision.lookahead import Lookahead
from daemon.supervision.regulator import Terms
from daemon.supervision.responses import Writes
from optimizer.command import Command

log = logging.getLogger(__name__)

# Of a limit's size: 0.02 pu, or 10%. Regulation mends less than this after the breaker has opened.
FAR_PAST = 0.1


class Standby:
    def __init__(self) -> None:
        self._started: list[str] = []

    def added_to(self, command: Command | None, view: View) -> Command | None:
        """They run until there is a command for the island, or none is due."""
        if command is None or not command.handover:
            self._started = []
            return command
        return command.changed({name: {"run": 1} for name in self._started if name not in view.conditions})

    def review(self, wanted: Writes, ahead: Lookahead, terms: Terms, wear: Wear) -> None:
        view = ahead.responses.view
        idle = [unit for unit in view.site.generators if not wanted.get(unit.name, {}).get("run", 1)]
        spare = [unit for unit in idle if terms.pins.get((unit.name, "run"), 1) and may_run(unit, view, wear)]
        if terms.handover and not view.islanded and spare and _falls_short(wanted, ahead):
            unit = min(spare, key=lambda unit: unit.full_load_cost_per_kwh)
            log.warning("%s is started: the other sources could not carry the island that is due", unit.name)
            self._started.append(unit.name)


def _falls_short(wanted: Writes, ahead: Lookahead) -> bool:
    """Only by what a further unit can mend: too little power, or a voltage that sags."""
    limits = ahead.if_islanded.after(wanted)
    if limits is None:
        return True
    too_much, _ = limits["rating"].excess.reshape(2, -1)
    _, too_low = limits["voltage"].excess.reshape(2, -1)
    return bool((too_much > FAR_PAST).any() or (too_low > FAR_PAST).any())


def may_run(unit: Generator, view: View, wear: Wear) -> bool:
    if unit.name in view.conditions or (measured := view.snapshot.of(unit)) is None:
        return False
    state = wear.generator_state(unit.name, unit.state_from(measured), view.snapshot.time)
    most_starts = math.inf if unit.max_starts_per_day is None else unit.max_starts_per_day
    return state.on or (state.minutes_in_state >= unit.min_down_minutes and state.starts_in_last_day < most_starts)
