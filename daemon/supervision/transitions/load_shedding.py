"""An island whose load has outgrown its sources, as when a cloud comes or a unit trips, does not wait for a plan."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from daemon.supervision.transitions.sequence import SWITCHING_SECONDS, Seen, Sequence, Step
from daemon.supervision.transitions.support import Support, lesser_loads, room_kw

# Of the island's sources. Plans may sit on their ratings, and regulation mends less than this.
OVERLOAD = 0.02


@dataclass
class LoadShedding(Sequence[Seen]):
    name = "load_shedding"

    _support: Support = field(default_factory=Support)

    @classmethod
    def is_due(cls, seen: Seen) -> bool:
        view = seen.view
        is_live_island = view.islanded and not view.dead
        return is_live_island and room_kw(seen) < -OVERLOAD * view.site.dispatchable_kw and bool(lesser_loads(seen))

    def is_called_off(self, seen: Seen) -> bool:
        return not seen.view.islanded

    def steps(self, seen: Seen) -> Iterator[Step]:
        support, stuck = self._support, "the loads' breakers do not open"
        yield Step("shedding load", not self.is_due(seen), lambda: support.shed_enough(seen), SWITCHING_SECONDS, stuck)
        yield Step("waiting for a plan", seen.commands > self.began_under, lambda: support.steering)
