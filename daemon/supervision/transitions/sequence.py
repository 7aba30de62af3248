"""A sequence is a list of steps, and its present step is the first that the plant does not show as done.

So it steps back by itself when the plant changes under it, and goes on at the right place after a restart.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

from adapters.field.view import View
from config.devices.grid import Grid
from config.devices.points import Values
from config.site.transitions import SequenceName
from daemon.history.wear import Wear
from daemon.operations.overrides import InForce
from daemon.supervision.guard import Leave
from daemon.supervision.refusals import Refusal
from daemon.supervision.transitions.breaker_memory import BreakerMemory
from optimizer.command import Command

# A step is given at least so many polls: one to act, one to see it, and one to spare.
LEAST_POLLS = 3
# For a breaker or its relay to obey.
SWITCHING_SECONDS = 15.0


@dataclass(frozen=True)
class Seen:
    """At one poll."""

    view: View
    grid: Grid
    # The connection's last good reading.
    relay: Values
    command: Command | None
    # How many commands there have been. It tells a new one from an old one.
    commands: int
    in_force: InForce
    wear: Wear
    refusals: frozenset[Refusal]
    breaker: BreakerMemory
    # For how long the utility has been healthy behind an open breaker. None while it is not.
    healthy_seconds: float | None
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
class Steering:
    """What the sequences ask of this poll, beside the command."""

    start: frozenset[str] = frozenset()
    shed: frozenset[str] = frozenset()
    # Loads that are not yet told to close.
    left_open: frozenset[str] = frozenset()
    # The relay's point that is to be pulsed.
    order: str | None = None
    # The exchange is to be kept within this, either way.
    within_kw: float = math.inf
    # The island is to match the utility's voltage, and slip past its frequency.
    synchronise: bool = False
    leave: Leave = field(default_factory=Leave)

    def __or__(self, other: "Steering") -> "Steering":
        return Steering(
            self.start | other.start,
            self.shed | other.shed,
            self.left_open | other.left_open,
            self.order or other.order,
            min(self.within_kw, other.within_kw),
            self.synchronise or other.synchronise,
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


@dataclass
class Sequence:
    """One run of it."""

    name: ClassVar[SequenceName]

    began_under: int
    _spent_seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    _step: Step | None = None
    _asked: Steering = field(default_factory=Steering)

    @classmethod
    def is_due(cls, seen: Seen) -> bool:
        raise NotImplementedError

    def is_called_off(self, seen: Seen) -> bool:
        """Its reason has gone before its end."""
        return False

    def steps(self, seen: Seen) -> Iterator[Step]:
        raise NotImplementedError

    @property
    def seconds(self) -> float:
        return sum(self._spent_seconds.values())

    def step_after(self, seconds: float, seen: Seen) -> Step | None:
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
        return replace(self._asked, order=None)

    def is_overdue(self, step: Step, seen: Seen) -> bool:
        return self._spent_seconds[step.name] >= max(step.seconds, LEAST_POLLS * seen.poll_seconds)
