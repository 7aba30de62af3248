"""A controller against its site's simulator, over real sockets, on a clock that moves only when told."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime

from adapters.clock import SteppedClock
from adapters.files.site_file import SiteFiles
from adapters.simulator.assembly import simulator
from adapters.simulator.plant import Plant
from adapters.simulator.tally import Tally
from adapters.simulator.weather import Sun
from config.modbus import Link
from config.site.scenario import Fault
from daemon.planning.controller import Cycle
from daemon.planning.solver import Solver
from daemon.runtime.assembly import assemble, open_records

# These faults are waited out in real time, so with them the wait is short. Otherwise it outlasts any stall.
UNANSWERED = ("silence", "late_replies", "garbled_replies", "reboot")
SHORT_TIMEOUT_SECONDS, LONG_TIMEOUT_SECONDS = 0.4, 5.0


class Rig:
    def __init__(self, files: SiteFiles, true_clock: SteppedClock, plant: Plant, tally: Tally, solver: Solver) -> None:
        self.files, self.plant, self.tally = files, plant, tally
        self._true_clock, self._solver, self._running = true_clock, solver, ExitStack()
        # The controller's own, which can be set wrong.
        self.clock = SteppedClock(true_clock.now())
        self.noticed: set[tuple[str, str]] = set()
        # A fault has killed the daemon.
        self._is_down = False
        self.restart()

    def restart(self) -> None:
        self.close()
        records = self._running.enter_context(open_records(self.files.database, self.clock))
        self.daemon = self._running.enter_context(assemble(self.files, self.clock, self._solver, records))

    def close(self) -> None:
        self._running.close()

    def wait(self, seconds: float) -> None:
        """Time passes, and the controller does nothing."""
        for clock in (self._true_clock, self.clock):
            clock.advance(seconds)
        self.plant.catch_up()

    def poll(self) -> list[Cycle]:
        """With the cycle that it makes due, if any. No time passes."""
        self.noticed |= self.daemon.poll().conditions.items()
        self.daemon.outlook.wait_for_feeds()
        trigger = self.daemon.controller.due()
        cycles = [self.daemon.controller.cycle(trigger)] if trigger else []
        self.daemon.devices.wait_until_idle()
        return cycles

    def run(self, minutes: float, poll_seconds: float) -> list[Cycle]:
        cycles, end = [], self.clock.monotonic() + 60 * minutes
        while self.clock.monotonic() < end:
            was_down, self._is_down = self._is_down, "restart" in self.plant.present(0).conditions.faults.get("", {})
            if was_down and not self._is_down:
                self.restart()
            cycles += [] if self._is_down else self.poll()
            self.wait(min(poll_seconds, end - self.clock.monotonic()))
        return cycles


@contextmanager
def rig(
    files: SiteFiles, start: datetime, solver: Solver, sun: Sun | None = None, faults: Sequence[Fault] = ()
) -> Iterator[Rig]:
    """Every link becomes a simulated one on a free loopback port. No real device is ever touched."""
    site, clock = files.site, SteppedClock(start.astimezone(UTC))
    timeout = SHORT_TIMEOUT_SECONDS if any(fault.kind in UNANSWERED for fault in faults) else LONG_TIMEOUT_SECONDS
    links = [
        Link(
            name=link.name,
            kind="rtu-over-tcp" if link.kind in ("serial", "rtu-over-tcp") else "tcp",
            host="127.0.0.1",
            port=0,
            timeout_seconds=timeout,
        )
        for link in site.links
    ]
    files = files.changed(links=links, simulation=site.simulation.model_copy(update={"real_links": []}))
    tally = Tally(site, files.network)
    with simulator(files, clock, tally.add, sun, faults) as (plant, served):
        made = Rig(served, clock, plant, tally, solver)
        try:
            yield made
        finally:
            made.close()
