"""One device as the controller sees it: typed readings, and audited writes of what it does not hold."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, Literal, Protocol

from adapters.clock import Clock
from adapters.field.modbus.codec import OutOfRangeError
from adapters.field.modbus.driver import Driver
from adapters.field.modbus.link import NoAnswerError, RefusedError
from adapters.field.modbus.mapped import WRITE_ONLY
from adapters.field.snapshot import Reading

# "sent" is for what cannot be read back: a pulse or a heartbeat.
Result = Literal["confirmed", "sent", "not_kept", "no_answer", "refused", "out_of_range"]
CASTS: dict[object, Callable[[float], Any]] = {bool: bool, int: round}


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

    def wrote(self, write: Write, result: Result) -> None: ...


class RemoteDevice:
    def __init__(self, name: str, values: Any, driver: Driver, clock: Clock, refresh_seconds: float) -> None:
        """`values` is the dataclass of its readings."""
        self.name, self.driver = name, driver
        self._values, self._clock, self._refresh_seconds = values, clock, refresh_seconds
        self._written_at: dict[str, float] = {}
        self._beats = 0

    def read(self) -> Reading[Any]:
        try:
            points = self.driver.read()
        except NoAnswerError as error:
            return Reading(self._clock.now(), "no_answer", None, str(error))
        except RefusedError as error:
            return Reading(self._clock.now(), "refused", None, str(error))
        values = {}
        for field in (field for field in fields(self._values) if field.name in points):
            if (number := points[field.name]) is None:
                return Reading(self._clock.now(), "not_available", None, f"{field.name} is not available")
            values[field.name] = CASTS.get(field.type, float)(number)
        return Reading(self._clock.now(), "good", self._values(**values), local=bool(points.get("local")))

    def ensure(self, setpoints: Mapping[str, float], audit: Audit) -> Result | None:
        """Feed its watchdog and write what it lacks. Stop at a failure, and return it: a unit must not start on
        old references.
        """
        self._beats = self._beats % 30_000 + 1
        for point, value in {"heartbeat": self._beats, **self.driver.settings(), **setpoints}.items():
            result = self._write(point, float(value), audit) if self.driver.takes(point) else None
            if result not in (None, "confirmed", "sent"):
                return result
        return None

    def _write(self, point: str, value: float, audit: Audit) -> Result | None:
        driver, now = self.driver, self._clock.monotonic()
        try:
            held = point not in WRITE_ONLY and driver.holds(point, value)
        except OutOfRangeError:
            held = False
        stale = now - self._written_at.get(point, -float("inf")) >= self._refresh_seconds
        if held and not (stale and driver.is_volatile(point)):
            return None
        write = Write(self._clock.now(), self.name, point, value, refresh=held or point == "heartbeat")
        audit.writing(write)
        self._written_at[point] = now
        result = self._attempt(point, value)
        audit.wrote(write, result)
        return result

    def _attempt(self, point: str, value: float) -> Result:
        try:
            self.driver.write(point, value)
            if point in WRITE_ONLY:
                return "sent"
            return "confirmed" if self.driver.holds(point, value) else "not_kept"
        except NoAnswerError:
            return "no_answer"
        except RefusedError:
            return "refused"
        except OutOfRangeError:
            return "out_of_range"
