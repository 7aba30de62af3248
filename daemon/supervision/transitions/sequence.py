"""A sequence is a list of steps, and its present step is the first that the plant does not show as done.

So it steps back by itself when the plant changes under it, and goes on at the right place after a restart.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Generic, TypeVar

from adapters.field.view import View
from config.devices.points import Values
from config.devices.relay import Switchgear
from config.site.transitions import SequenceName
from daemon.history.wear import Wear
from daemon.operations.overrides import InForce
from daemon.supervision.guard import Leave
from daemon.supervision.refusals import Refusal
from daemon.supervision.synchronism import Difference
from daemon.supervision.transitions.breaker_memory import BreakerMemory
from optimizer.command import Command

# A step is given at least so many polls: one to act, one to see it, and one to spare.
LEAST_POLLS = 3
# For a breaker or its relay to obey.
SWITCHING_SECONDS = 15.0


@dataclass(frozen=True)
class Seen:
    """One part of the network, at one poll."""

    view: View
    command: Command | None
    # How many commands there have been. It tells a new one from an old one.
    commands: int
    in_force: InForce
    wear: Wear
    refusals: frozenset[Refusal]
    # What each load took when it was last supplied, and what the network's own load in this part is expected to take.
    demands_kva: Mapping[str, complex]
    bus_load_kw: float
    poll_seconds: float

    @property
    def island_is_wanted(self) -> bool:
        site, now = self.view.site, self.view.snapshot.time
        is_held = self.view.islanded and self.in_force.action_on("islanding") == "hold"
        return is_held or site.plans_island(now, 0) or self.in_force.wants_island(now)

    @property
    def has_island_command(self) -> bool:
        return self.command is not None and self.command.islanded


@dataclass(frozen=True)
class AtSwitch(Seen):
    """The same, with a breaker that the daemon operates."""

    device: Switchgear
    # Its last good reading.
    relay: Values
    memory: BreakerMemory
    # For how long it has been open with a healthy utility behind it or, in the network, at all. None while it is not.
    ready_seconds: float | None
    # Closing it would join two connections that the site file keeps apart.
    would_parallel: bool

    @property
    def is_open(self) -> bool:
        return not self.relay["closed"]

    def order(self, order: str) -> "Steering":
        return Steering(orders={self.device.name: order})


@dataclass(frozen=True)
class Steering:
    """What the sequences ask of this poll, beside the command."""

    start: frozenset[str] = frozenset()
    shed: frozenset[str] = frozenset()
    # Loads that are not yet told to close.
    left_open: frozenset[str] = frozenset()
    # By breaker, the relay's point that is to be pulsed.
    orders: Mapping[str, str] = field(default_factory=dict)
    # By connection: its exchange is to be kept within this, either way.
    within_kw: Mapping[str, float] = field(default_factory=dict)
    # By the name of a device in it: an island that is to match a voltage, and slip past a frequency.
    synchronise: Mapping[str, Difference] = field(default_factory=dict)
    # By generator, the most that its reference may be.
    most_kw: Mapping[str, float] = field(default_factory=dict)
    leave: Leave = field(default_factory=Leave)

    def __or__(self, other: "Steering") -> "Steering":
        return Steering(
            self.start | other.start,
            self.shed | other.shed,
            self.left_open | other.left_open,
            {**other.orders, **self.orders},
            {**other.within_kw, **self.within_kw},
            {**self.synchronise, **other.synchronise},
            {**other.most_kw, **self.most_kw},
            self.leave,
        )

    def difference_of(self, part: View) -> Difference | None:
        """The first that was asked for."""
        return next(
            (difference for name, difference in self.synchronise.items() if name in part.snapshot.readings), None
        )


@dataclass(frozen=True)
class Step:
    name: str
    done: bool
    act: Callable[[], Steering] = Steering
    # When it has taken so long in all, the sequence fails with this cause or, if there is none, goes on.
    seconds: float = math.inf
    failure: str | None = None
    # Nothing is under way while it waits, so the later steps get their whole time afterwards.
    only_waits: bool = False


Place = TypeVar("Place", bound=Seen)


@dataclass
class Sequence(Generic[Place]):
    """One run of it."""

    name: ClassVar[SequenceName]

    began_under: int
    _spent_seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    _step: Step | None = None
    _asked: Steering = field(default_factory=Steering)

    @classmethod
    def is_due(cls, seen: Place) -> bool:
        raise NotImplementedError

    def is_called_off(self, seen: Place) -> bool:
        """Its reason has gone before its end."""
        return False

    def steps(self, seen: Place) -> Iterator[Step]:
        raise NotImplementedError

    @property
    def seconds(self) -> float:
        return sum(self._spent_seconds.values())

    def step_after(self, seconds: float, seen: Place) -> Step | None:
        """The time counts for the step that was under way. None when all are done."""
        if self._step and self._step.only_waits:
            self._spent_seconds.clear()
        elif self._step:
            self._spent_seconds[self._step.name] += seconds
        to_do = (step for step in self.steps(seen) if not step.done)
        self._step = next((step for step in to_do if step.failure or not self.is_overdue(step, seen)), None)
        return self._step

    def act(self, step: Step) -> Steering:
        self._asked = step.act()
        return self._asked

    def hold(self) -> Steering:
        """What it has done stays so, and the breaker gets no order."""
        return replace(self._asked, orders={})

    def is_overdue(self, step: Step, seen: Seen) -> bool:
        return self._spent_seconds[step.name] >= max(step.seconds, LEAST_POLLS * seen.poll_seconds)
