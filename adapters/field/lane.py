"""The thread that serves one link, so that a dead link never delays another."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor

from adapters.clock import Clock
from adapters.field.device import RemoteDevice
from adapters.field.modbus.link import Connection
from adapters.field.snapshot import Reading
from adapters.field.writes import Failure
from config.modbus import Link

# A device that has fallen silent is left out of the poll, and asked in the background this often.
PROBE_SECONDS = 5.0
# After so many units in a row without any answer, the link itself is taken to be down.
SILENCES_OF_A_DEAD_LINK = 2


class Lane:
    def __init__(self, link: Link, connection: Connection, devices: list[RemoteDevice], clock: Clock) -> None:
        self._link, self._connection, self._clock = link, connection, clock
        self.devices = {device.name: device for device in devices}
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=f"link-{link.name}")
        self._job: Future[None] = self._thread.submit(lambda: None)
        self._poll: Future[None] = self._job
        self._writes: Future[None] | None = None
        # For each device that is left out of the poll: how often it has been asked in vain, and what came of it.
        self._silent: dict[str, tuple[int, str]] = {}
        self._readings: dict[str, Reading] = {}
        self._failures: dict[str, Failure | None] = {}
        self._probed_at, self._progress_at = -PROBE_SECONDS, time.monotonic()

    def start_poll(self) -> None:
        if self._poll.done():
            self._readings = {}
            if names := [name for name in self.devices if name not in self._silent]:
                self._poll = self._submit(lambda: self._read_each(names, self._readings))

    def finish_poll(self) -> dict[str, Reading]:
        self._wait_while_it_answers(self._poll)
        now, problems = self._clock.now(), {name: problem for name, (_, problem) in dict(self._silent).items()}
        return {
            name: self._readings.get(name) or Reading(now, "no_answer", None, problems.get(name, "its link is busy"))
            for name in self.devices
        }

    def start_writes(self, jobs: Mapping[str, Callable[[], Failure | None]]) -> None:
        # A job that was left behind keeps its own dictionary, and cannot report into a later poll's.
        failures: dict[str, Failure | None] = {}

        def write() -> None:
            for name, job in jobs.items():
                failures[name] = job()
                self._progress_at = time.monotonic()

        self._failures = failures
        self._writes = self._submit(write) if jobs else None

    def finish_writes(self) -> dict[str, Failure | None]:
        if self._writes:
            self._wait_while_it_answers(self._writes)
        return dict(self._failures)

    def probe(self) -> None:
        if self._silent and self._job.done() and self._clock.monotonic() - self._probed_at >= PROBE_SECONDS:
            self._probed_at = self._clock.monotonic()
            self._submit(self._ask_silent_again)

    def wait_until_idle(self) -> None:
        self._job.result()

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)

    def _submit(self, job: Callable[[], None]) -> "Future[None]":
        self._progress_at, self._job = time.monotonic(), self._thread.submit(job)
        return self._job

    def _read_each(self, names: list[str], into: dict[str, Reading]) -> None:
        silences, problem = 0, ""
        silent_units: set[int] = set()
        for name in names:
            unit = self.devices[name].wiring.address.unit
            if silences >= SILENCES_OF_A_DEAD_LINK or unit in silent_units:
                self._silent[name] = int(unit in silent_units), problem
                continue
            into[name] = reading = self._read(name)
            # A gateway that answers for a silent unit shows that the link is up.
            silences = 0 if self._connection.answers else silences + 1
            if name in self._silent:
                problem = reading.problem
                silent_units |= {unit} if self.devices[name].on_one_unit else set()

    def _ask_silent_again(self) -> None:
        """Until one stays silent. Those that have been asked least go first."""
        for name in sorted(self._silent, key=self._silent.__getitem__):
            self._read(name)
            if name in self._silent:
                return

    def _read(self, name: str) -> Reading:
        reading = self.devices[name].read()
        self._progress_at = time.monotonic()
        if reading.quality == "no_answer":
            asked, _ = self._silent.get(name, (0, ""))
            self._silent[name] = asked + 1, reading.problem
        else:
            self._silent.pop(name, None)
        return reading

    def _wait_while_it_answers(self, job: "Future[None]") -> None:
        """A slow line may take as long as it needs, but one that hangs is left behind."""
        link = self._link
        patience = 30 * link.gap_seconds + 5 * link.timeout_seconds + 2 * link.connect_delay_seconds
        while (left := self._progress_at + patience - time.monotonic()) > 0:
            try:
                return job.result(left)
            except TimeoutError:
                continue
        return None
