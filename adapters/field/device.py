"""One device as the controller sees it: readings of its points, and writes of what it does not hold."""

from collections.abc import Mapping, Sequence

from adapters.clock import Clock
from adapters.field.modbus.driver import RELEASE, TAKE_CONTROL, Driver
from adapters.field.modbus.link import NoAnswerError, RefusedError
from adapters.field.modbus.requests import Request, requests_for
from adapters.field.snapshot import Quality, Reading
from adapters.field.wiring import Wiring
from adapters.field.writes import Audit, Failure, Writer
from config.devices.points import Points, Values

# A setting that the device has refused may be kept in flash memory, and holds up nothing else.
SETTING_RETRY_SECONDS = 600.0


class RemoteDevice:
    def __init__(self, wiring: Wiring, readers: Sequence[Driver], driver: Driver, clock: Clock) -> None:
        """What a later reader gives replaces an earlier one's. `driver` takes the commands."""
        self.wiring, self.readers, self.driver, self._clock = wiring, readers, driver, clock
        self.name = wiring.device.name
        own_unit = wiring.address.link, wiring.address.unit
        self.on_one_unit = all(
            wiring.address.unit_of(register) == own_unit for _, register in wiring.layout.registers()
        )
        # All that the last good read gave, setpoints too.
        self.last_read: Mapping[str, float | None] = {}
        self._writer = Writer(self.name, driver, clock)
        self._beats, self._settings_due_at = 0, -float("inf")

    def read(self) -> Reading:
        try:
            self.last_read = {name: value for reader in self.readers for name, value in reader.read().items()}
        except NoAnswerError as error:
            return Reading(self._clock.now(), "no_answer", None, str(error))
        except RefusedError as error:
            return Reading(self._clock.now(), "refused", None, str(error))
        if self.last_read.get("running") == 0 and self.last_read["kw"] is None:
            self.last_read = {**self.last_read, "kw": 0.0}  # a stopped set may mark its power as not available
        if missing := _missing(self.wiring.points, self.last_read):
            return Reading(self._clock.now(), "not_available", None, f"{missing} is not available")
        takes = {name for name in self.wiring.points.setpoints if self.driver.writing(name)}
        if self.releases() and self.wiring.layout.release != []:
            takes.add(RELEASE)
        quality: Quality = "asleep" if self.last_read.get("asleep") else "good"
        values, local = self.wiring.points.reported(self.last_read), bool(self.last_read.get("local"))
        return Reading(self._clock.now(), quality, values, local=local, takes=frozenset(takes))

    def ensure(self, setpoints: Values, audit: Audit) -> Failure | None:
        """Feeds its watchdog and writes what it lacks. It stops at a failure, and returns that."""
        if setpoints:
            self._writer.review(audit)
        else:
            self._writer.start_afresh(audit)
        self._beats = self._beats % 30_000 + 1
        wanted = {"heartbeat": self._beats, **({TAKE_CONTROL: 1, **setpoints} if setpoints else {})}
        taken = [point for point in wanted if self.driver.writing(point)]
        for request in requests_for(self.wiring, taken):
            if self._would_start_on_old_references(request, wanted):
                continue
            if failure := self._writer.ensure(request, wanted, audit):
                return failure
        if setpoints:
            self._ensure_settings(audit)
        return None

    def release(self, audit: Audit) -> Failure | None:
        """It is written whatever the device shows, since a command may be on its way in that does not show yet."""
        self._writer.start_afresh(audit)
        releases = self.releases()
        if not (releases or self.last_read):
            return "no_answer"  # what a SunSpec device takes is not known until it has been read
        failures = [self._writer.write(point, releases, audit) for point in releases]
        self._writer.start_afresh(audit)
        return next(filter(None, failures), None)

    @property
    def has_watchdog(self) -> bool:
        """Whether it goes its own way when the controller falls silent."""
        ways = (self.driver.writing(name) for name in (TAKE_CONTROL, *self.wiring.points.setpoints))
        return bool(self.driver.writing("heartbeat")) or any(how and how.times_out for how in ways)

    def releases(self) -> Values:
        """What is written when control ends."""
        if self.driver.writing(RELEASE):
            return {RELEASE: 1}
        setpoints = self.wiring.points.setpoints.values()
        releases = {p.name: p.released for p in setpoints if p.released is not None and self.driver.writing(p.name)}
        if self.driver.writing("heartbeat"):  # its own watchdog decides whether it stops, and lets a restart pass
            releases.pop("run", None)
        return releases

    def _would_start_on_old_references(self, request: Request, wanted: Values) -> bool:
        starts = "run" in request and wanted["run"] and not self.last_read.get("run")
        return bool(starts and self._writer.awaited - {"run"})

    def _ensure_settings(self, audit: Audit) -> None:
        settings = self.driver.settings()
        for name in settings if self._clock.monotonic() >= self._settings_due_at else ():
            if self.driver.writing(name) and self._writer.ensure((name,), settings, audit):
                self._settings_due_at = self._clock.monotonic() + SETTING_RETRY_SECONDS


def _missing(points: Points, read: Mapping[str, float | None]) -> str | None:
    for name, point in points.measurements.items():
        if read.get(name) is None and (not point.optional or (name in read and not point.dispensable)):
            return name
    return None
