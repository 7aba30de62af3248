"""Bringing a dead site, or a dead part of it, back from its own sources."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from config.devices.points import OPEN
from daemon.supervision.health import START_GRACE_SECONDS
from daemon.supervision.transitions.pickup import SECONDS_APART, waiting_loads
from daemon.supervision.transitions.sequence import SWITCHING_SECONDS, Seen, Sequence, Steering, Step
from daemon.supervision.transitions.support import Support, longest_start_seconds


@dataclass
class BlackStart(Sequence[Seen]):
    name = "black_start"

    _support: Support = field(default_factory=Support)

    @classmethod
    def is_due(cls, seen: Seen) -> bool:
        site = seen.view.site
        has_load = bool(site.grids or seen.bus_load_kw or site.has_own_loads)
        return seen.view.dead and has_load and any(device.droop for device in site.devices)

    def is_called_off(self, seen: Seen) -> bool:
        return bool(seen.view.live_grids)

    def steps(self, seen: Seen) -> Iterator[Step]:
        view, support = seen.view, self._support

        def form() -> Steering:
            return support.shed_all(seen) | support.start_all_formers(seen)

        stuck = "the breaker to the dead utility does not open"
        opening = Steering(orders={grid.name: OPEN for grid in view.closed_grids if grid.may_operate})
        yield Step("opening the breaker", view.islanded, lambda: opening, SWITCHING_SECONDS, stuck)
        starting_seconds = longest_start_seconds(seen) + START_GRACE_SECONDS
        yield Step("opening loads and starting sources", not view.dead, form, starting_seconds, "no source has started")
        is_planned = seen.has_island_command and seen.commands > self.began_under
        yield Step("carrying the critical load until a plan comes", is_planned, lambda: support.steering)
        restoring_seconds = starting_seconds + len(view.site.loads) * max(SECONDS_APART, seen.poll_seconds)
        yield Step("restoring loads", not waiting_loads(seen), seconds=restoring_seconds)
