"""Leaving the grid on purpose, and taking over in the island however it came about."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from config.devices.points import OPEN
from daemon.supervision.health import START_GRACE_SECONDS
from daemon.supervision.transitions.sequence import SWITCHING_SECONDS, AtSwitch, Seen, Sequence, Steering, Step
from daemon.supervision.transitions.support import (
    Support,
    carries_its_load,
    could_carry_its_load,
    longest_start_seconds,
)

# A plan chooses the sources better, but is not waited for any longer.
PLAN_SECONDS = 60.0
# Beside the time of the slowest ramp.
UNLOADING_SECONDS = 60.0
# Of the site's size.
USUALLY_WITHIN = 0.02
# Before the utility's time is up: one to shed, one to give the order, and one for it to act.
LAST_POLLS = 3


@dataclass
class Islanding(Sequence[AtSwitch]):
    name = "islanding"

    _support: Support = field(default_factory=Support)

    @classmethod
    def is_due(cls, seen: AtSwitch) -> bool:
        return seen.island_is_wanted and seen.device in seen.view.live_grids

    def is_called_off(self, seen: AtSwitch) -> bool:
        return not seen.is_open and not self.is_due(seen)

    def steps(self, seen: AtSwitch) -> Iterator[Step]:
        if seen.is_open:
            return
        site, support, is_ordered = seen.view.site, self._support, seen.in_force.orders.disconnect
        left_seconds = site.transitions.disconnect_seconds - self.seconds
        must_go = is_ordered and left_seconds <= LAST_POLLS * seen.poll_seconds and could_carry_its_load(seen)
        within_kw = site.transitions.open_within_kw or USUALLY_WITHIN * max(site.dispatchable_kw, site.max_import_kw)

        def unload() -> Steering:
            return support.start_enough(seen) | Steering(within_kw={seen.device.name: within_kw / 2})

        def shed() -> Steering:
            return support.shed_enough(seen) | unload() if could_carry_its_load(seen) else support.steering

        is_planned = seen.command is not None and seen.command.handover
        yield Step("waiting for a plan", is_ordered or is_planned, seconds=PLAN_SECONDS)
        starting_seconds = longest_start_seconds(seen) + START_GRACE_SECONDS
        yield Step("starting sources", must_go or not support.is_starting(seen), unload, starting_seconds)
        too_weak = "the sources on line cannot carry the critical load"
        yield Step("shedding load", carries_its_load(seen), shed, SWITCHING_SECONDS, too_weak)
        is_unloaded = must_go or abs(seen.relay["kw"]) <= within_kw
        ramp_seconds = max((60 * unit.max_kw / unit.ramp_kw_per_minute for unit in site.generators), default=0.0)
        loaded = f"the exchange does not come within {within_kw:.3g} kW of zero"
        yield Step("bringing the exchange to zero", is_unloaded, unload, UNLOADING_SECONDS + ramp_seconds, loaded)
        stuck = "the breaker does not open"
        yield Step("opening the breaker", False, lambda: unload() | seen.order(OPEN), SWITCHING_SECONDS, stuck)


@dataclass
class Forming(Sequence[Seen]):
    """From the breaker's opening until there is a command for the island."""

    name = "forming"

    _support: Support = field(default_factory=Support)

    @classmethod
    def is_due(cls, seen: Seen) -> bool:
        return seen.view.islanded and not seen.view.dead and not seen.has_island_command

    def is_called_off(self, seen: Seen) -> bool:
        return seen.view.dead or not seen.view.islanded

    def steps(self, seen: Seen) -> Iterator[Step]:
        def carry() -> Steering:
            return self._support.start_enough(seen) | self._support.shed_enough(seen)

        yield Step("carrying the island until its plan comes", seen.has_island_command, carry)
