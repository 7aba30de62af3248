"""The one source of time. Everything that needs the time is given a clock."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
NEVER = datetime.max.replace(tzinfo=UTC)
# The furthest that a fast clock hurries from one poll to the next.
MOST_BETWEEN_POLLS = timedelta(seconds=10)
LONGEST_WAIT_IN_A_SOLVE_SECONDS = 0.2


def start_of_step(moment: datetime, step: timedelta) -> datetime:
    return (moment - (moment - EPOCH) % step).astimezone(UTC)


class Clock:
    """The system's clock."""

    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic(self) -> float:
        """Seconds from any fixed moment. Time-outs use this, because the time of day can be set."""
        return time.monotonic()

    def real_seconds(self, seconds: float) -> float:
        """How long to wait for this clock to move on by `seconds`."""
        return seconds

    @contextmanager
    def at_real_speed(self) -> Iterator[None]:
        """Wraps work that a faster clock cannot hurry, such as a solve."""
        yield

    @contextmanager
    def polling(self) -> Iterator[None]:
        """Wraps a poll and its writes."""
        yield


class SteppedClock(Clock):
    """Stands still until it is moved."""

    def __init__(self, start: datetime) -> None:
        self._now, self._elapsed = start, 0.0

    def now(self) -> datetime:
        return self._now

    def monotonic(self) -> float:
        return self._elapsed

    def advance(self, seconds: float) -> None:
        self._now += timedelta(seconds=seconds)
        self._elapsed += seconds

    def set(self, moment: datetime) -> None:
        """As an operator or NTP would: the time of day changes, and no time passes."""
        self._now = moment


class FastClock(Clock):
    """Runs `speed` times as fast as real time, but at real speed during polls and cycles.

    It also runs at real speed while one of them is owed: from the start of each step, and soon after each poll. So
    however busy the machine is, the plant waits for its commands about as long as a real one would.
    """

    def __init__(self, start: datetime, speed: float, step: timedelta) -> None:
        self._speed, self._step, self._lock = speed, step, threading.Lock()
        self._anchor, self._since = start, time.monotonic()
        # When each is next owed. One that is under way stays owed.
        self._owed_at = {"cycle": start, "poll": start}

    def now(self) -> datetime:
        with self._lock:
            return self._at(time.monotonic())

    def monotonic(self) -> float:
        return self.now().timestamp()

    def real_seconds(self, seconds: float) -> float:
        """A solve holds the clock back, and would be slowed by polls that came at the clock's full speed."""
        solving = self.now() >= self._owed_at["cycle"]
        return min(seconds, LONGEST_WAIT_IN_A_SOLVE_SECONDS) if solving else seconds / self._speed

    @contextmanager
    def at_real_speed(self) -> Iterator[None]:
        began = self.now()
        self._owe("cycle", began)
        try:
            yield
        finally:
            self._owe("cycle", start_of_step(began, self._step) + self._step)

    @contextmanager
    def polling(self) -> Iterator[None]:
        began = self.now()
        self._owe("poll", began)
        try:
            yield
        finally:
            self._owe("poll", began + MOST_BETWEEN_POLLS)

    def slow_to(self, speed: float) -> None:
        with self._lock:
            self._reanchor()
            self._speed = speed

    def _at(self, instant: float) -> datetime:
        elapsed = instant - self._since
        ahead = max(min(self._owed_at.values()) - self._anchor, timedelta())
        hurried = ahead.total_seconds() / self._speed
        if elapsed < hurried:
            return self._anchor + timedelta(seconds=elapsed * self._speed)
        return self._anchor + ahead + timedelta(seconds=elapsed - hurried)

    def _owe(self, work: str, moment: datetime) -> None:
        with self._lock:
            self._reanchor()
            self._owed_at[work] = moment

    def _reanchor(self) -> None:
        instant = time.monotonic()
        self._anchor, self._since = self._at(instant), instant
