"""Audited writes to one device, and waiting for it to show them."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, Protocol

from adapters.clock import Clock
from adapters.field.modbus.codec import OutOfRangeError
from adapters.field.modbus.driver import Driver, Writing
from adapters.field.modbus.link import NoAnswerError, RefusedError
from config.devices.points import Values

Failure = Literal["not_kept", "no_answer", "refused", "out_of_range"]
# "sent" is for what is not read back, such as a pulse or a write-only register.
Result = Literal["confirmed", "sent"] | Failure


@dataclass(frozen=True)
class Write:
    time: datetime
    device: str
    point: str
    value: float
    # It changes nothing, and only keeps a watchdog or a volatile setpoint alive.
    refresh: bool


class Audit(Protocol):
    def writing(self, write: Write) -> None:
        """Called before anything is sent, so that a crash cannot leave a write unrecorded."""

    def wrote(self, write: Write, result: Result, cause: str) -> None: ...


@dataclass(frozen=True)
class _Awaited:
    write: Write
    setpoints: Values
    overdue_at: float


class Writer:
    def __init__(self, device: str, driver: Driver, clock: Clock) -> None:
        self._device, self._driver, self._clock = device, driver, clock
        self._written_at: dict[str, float] = {}
        # For each point, the writes that the device has answered but does not show yet, the oldest first.
        self._awaited: dict[str, list[_Awaited]] = {}
        # The points that were not shown in time. They are not waited for again until one is.
        self._overdue: set[str] = set()

    @property
    def awaited(self) -> set[str]:
        return set(self._awaited)

    def holds(self, point: str, setpoints: Values) -> bool:
        try:
            return self._driver.holds(point, setpoints)
        except OutOfRangeError:
            return False

    def review(self, audit: Audit) -> None:
        """After a poll: settle the writes that the device now shows, or should have shown by now."""
        for point, writes in list(self._awaited.items()):
            shown = max((i + 1 for i, awaited in enumerate(writes) if self.holds(point, awaited.setpoints)), default=0)
            if shown:
                self._settle(point, shown, "confirmed", audit)
            elif self._clock.monotonic() > writes[0].overdue_at:
                self._settle(point, len(writes), "not_kept", audit)
                self._overdue.add(point)

    def start_afresh(self, audit: Audit) -> None:
        for point, writes in list(self._awaited.items()):
            self._settle(point, len(writes), "sent", audit)
        self._overdue.clear()

    def ensure(self, point: str, setpoints: Values, how: Writing, audit: Audit) -> Failure | None:
        """Writes it unless the device holds it, or is still on its way to it."""
        if point in self._awaited:
            unchanged = self._awaited[point][-1].write.value == setpoints[point]
        elif unchanged := self.holds(point, setpoints):
            self._overdue.discard(point)
        age_seconds = self._clock.monotonic() - self._written_at.get(point, -float("inf"))
        if unchanged and (how.repeat_seconds is None or age_seconds < how.repeat_seconds):
            return None
        return self.write(point, setpoints, audit, refresh=unchanged or point == "heartbeat")

    def write(self, point: str, setpoints: Values, audit: Audit, refresh: bool = False) -> Failure | None:
        write = Write(self._clock.now(), self._device, point, float(setpoints[point]), refresh)
        audit.writing(write)
        self._written_at[point] = self._clock.monotonic()
        try:
            self._driver.write(point, setpoints)
        except (NoAnswerError, RefusedError, OutOfRangeError) as error:
            audit.wrote(write, FAILURES[type(error)], str(error))
            return FAILURES[type(error)]
        how = self._driver.writing(point)
        if how is None or not how.reads_back:
            audit.wrote(write, "sent", "")
            return None
        self._awaited.setdefault(point, []).append(
            _Awaited(write, setpoints, self._written_at[point] + how.settle_seconds)
        )
        if self.holds(point, setpoints):
            self._settle(point, len(self._awaited[point]), "confirmed", audit)
        elif point in self._overdue or not how.settle_seconds:
            self._settle(point, len(self._awaited[point]), "not_kept", audit)
            return "not_kept"
        return None

    def _settle(self, point: str, count: int, result: Result, audit: Audit) -> None:
        writes = self._awaited.pop(point)
        for awaited in writes[:count]:
            audit.wrote(awaited.write, result, "it reads back another value" if result == "not_kept" else "")
        if writes[count:]:
            self._awaited[point] = writes[count:]
        if result == "confirmed":
            self._overdue.discard(point)


FAILURES: dict[type[Exception], Failure] = {
    NoAnswerError: "no_answer",
    RefusedError: "refused",
    OutOfRangeError: "out_of_range",
}
