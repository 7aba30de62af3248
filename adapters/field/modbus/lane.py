"""The thread that serves one link, so that a dead link never delays another."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from adapters.clock import Clock
from adapters.field.modbus.device import Audit, RemoteDevice, Result
from adapters.field.modbus.link import Connection
from adapters.field.snapshot import Reading
from config.modbus import Link
from config.register import Table

# A device that has fallen silent is left out of the poll, and asked in the background this often.
PROBE_SECONDS = 5.0


class Lane:
    def __init__(self, link: Link, connection: Connection, devices: list[RemoteDevice], clock: Clock) -> None:
        self._link, self._connection, self._clock = link, connection, clock
        self.devices = {device.name: device for device in devices}
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=f"link-{link.name}")
        self._job: Future[None] = self._thread.submit(lambda: None)
        self._poll: Future[None] = self._job
        self._writes: Future[None] | None = None
        self._misses = dict.fromkeys(self.devices, 0)
        self._problems: dict[str, str] = {}
        self._readings: dict[str, Reading[Any]] = {}
        self._probed_at, self._progress_at = -PROBE_SECONDS, time.monotonic()
        self.failures: dict[str, Result | None] = {}

    def start_poll(self) -> None:
        if self._poll.done():
            self._readings = {}
            if names := [name for name, misses in self._misses.items() if not misses]:
                self._poll = self._submit(lambda: self._read(names, self._readings))

    def finish_poll(self) -> dict[str, Reading[Any]]:
        self._wait_while_it_answers(self._poll)
        now, readings = self._clock.now(), self._readings
        return {
            name: readings.get(name) or Reading(now, "no_answer", None, self._problems.get(name) or "its link is busy")
            for name in self.devices
        }

    def start_writes(self, setpoints: Mapping[str, Mapping[str, float]], audit: Audit) -> None:
        # A job that was left behind keeps its own dictionary, and cannot report into a later poll's.
        failures: dict[str, Result | None] = {}

        def write() -> None:
            for name, values in setpoints.items():
                failures[name] = self.devices[name].ensure(values, audit)
                self._progress_at = time.monotonic()

        self.failures = failures
        self._writes = self._submit(write) if setpoints else None

    def finish_writes(self) -> None:
        if self._writes:
            self._wait_while_it_answers(self._writes)

    def probe(self) -> None:
        """In the background, ask silent devices again until one stays silent; those that have missed least go first."""
        silent = [name for name, misses in self._misses.items() if misses]
        if silent and self._job.done() and self._clock.monotonic() - self._probed_at >= PROBE_SECONDS:
            self._probed_at = self._clock.monotonic()
            self._submit(lambda: self._read(sorted(silent, key=self._misses.__getitem__), {}, patience=1))

    def read_registers(self, unit: int, table: Table, address: int, count: int) -> list[int]:
        """For another thread, in between the polls."""
        return self._thread.submit(self._connection.read, unit, table, address, count).result()

    def wait_until_idle(self) -> None:
        self._job.result()

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        self._connection.close()

    def _submit(self, job: Callable[[], None]) -> "Future[None]":
        self._progress_at, self._job = time.monotonic(), self._thread.submit(job)
        return self._job

    def _read(self, names: list[str], into: dict[str, Reading[Any]], patience: int = 2) -> None:
        """After `patience` silences in a row the link itself is taken to be down, and the rest are not asked."""
        silences, problem = 0, ""
        for name in names:
            if silences < patience:
                into[name] = reading = self.devices[name].read()
                self._progress_at = time.monotonic()
                silences, problem = (silences + 1, reading.problem) if reading.quality == "no_answer" else (0, "")
            elif patience == 1:
                return
            self._misses[name] = self._misses[name] + 1 if silences else 0
            self._problems[name] = problem

    def _wait_while_it_answers(self, job: "Future[None]") -> None:
        """A slow line may take as long as it needs, but one that hangs is left behind."""
        patience = 30 * self._link.gap_seconds + 5 * self._link.timeout_seconds
        while (left := self._progress_at + patience - time.monotonic()) > 0:
            try:
                return job.result(left)
            except TimeoutError:
                continue
        return None
