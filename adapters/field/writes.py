"""Audited writes to one device, and waiting for it to show them."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, Protocol

from adapters.clock import Clock
from adapters.field.modbus.codec import OutOfRangeError
from adapters.field.modbus.driver import Driver
from adapters.field.modbus.link import NoAnswerError, RefusedError
from adapters.field.modbus.requests import Request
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
        # Whether the device takes these points in one request, once that is known.
        self._takes_together: dict[Request, bool] = {}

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

    def ensure(self, request: Request, setpoints: Values, audit: Audit) -> Failure | None:
        """Writes those of its points that the device neither holds nor is on its way to, or that are due a repeat."""
        changed = [point for point in request if not self._is_unchanged(point, setpoints)]
        due = tuple(point for point in request if point in changed or self._is_due_again(point))
        if not due:
            return None
        # A request has no gaps, so what lies between two that are due is repeated.
        whole = request[request.index(due[0]) : request.index(due[-1]) + 1]
        try:
            if len(whole) == 1:
                return self._send(whole, changed, setpoints, audit)
            return self._send_together(whole, due, changed, setpoints, audit)
        except (NoAnswerError, RefusedError, OutOfRangeError) as error:
            return FAILURES[type(error)]

    def write(self, point: str, setpoints: Values, audit: Audit) -> Failure | None:
        """Whatever the device holds."""
        try:
            return self._send((point,), [point], setpoints, audit)
        except (NoAnswerError, RefusedError, OutOfRangeError) as error:
            return FAILURES[type(error)]

    def _is_unchanged(self, point: str, setpoints: Values) -> bool:
        if point in self._awaited:
            return self._awaited[point][-1].write.value == setpoints[point]
        held = self.holds(point, setpoints)
        if held:
            self._overdue.discard(point)
        return held

    def _is_due_again(self, point: str) -> bool:
        how = self._driver.writing(point)
        age_seconds = self._clock.monotonic() - self._written_at.get(point, -float("inf"))
        return how is not None and how.repeat_seconds is not None and age_seconds >= how.repeat_seconds

    def _send_together(
        self, whole: Request, due: Request, changed: Collection[str], setpoints: Values, audit: Audit
    ) -> Failure | None:
        """Some devices take only one value in a request. One that has taken these together objects to a value."""
        if self._takes_together.get(whole, True):
            try:
                failure = self._send(whole, changed, setpoints, audit)
            except RefusedError as refusal:
                if whole in self._takes_together or not refusal.unmapped:
                    raise
            else:
                self._takes_together[whole] = True
                return failure
        for point in due:
            if failure := self._send((point,), changed, setpoints, audit):
                return failure
        self._takes_together[whole] = False
        return None

    def _send(self, request: Request, changed: Collection[str], setpoints: Values, audit: Audit) -> Failure | None:
        """The driver's errors are recorded, and then raised."""
        writes = []
        for point in request:
            refresh = point not in changed or point == "heartbeat"
            writes.append(Write(self._clock.now(), self._device, point, float(setpoints[point]), refresh))
            audit.writing(writes[-1])
            self._written_at[point] = self._clock.monotonic()
        try:
            self._driver.send(request, setpoints)
        except (NoAnswerError, RefusedError, OutOfRangeError) as error:
            for write in writes:
                audit.wrote(write, FAILURES[type(error)], str(error))
            raise
        failures = [self._await(write, setpoints, audit) for write in writes]
        return next(filter(None, failures), None)

    def _await(self, write: Write, setpoints: Values, audit: Audit) -> Failure | None:
        point = write.point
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
