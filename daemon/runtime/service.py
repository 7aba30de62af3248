"""A site's daemon with its servers, and the reloading of its site file."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Self

from adapters.clock import Clock
from adapters.files.site_file import SiteFiles
from config.errors import InputError
from daemon.operations.alarms import Trouble
from daemon.planning.controller import Cycle
from daemon.runtime.assembly import Daemon, assemble, open_records
from daemon.runtime.exposure import require_tokens_beyond_loopback
from daemon.runtime.gauges import StatusGauges
from daemon.runtime.loops import Loops
from daemon.runtime.solver_process import SolverProcess
from daemon.runtime.status import Status, status_of

log = logging.getLogger(__name__)

# However many ask, the status is worked out at most this often, unless an operator has changed something.
STATUS_SECONDS = 0.25
BAD_RELOAD = "reload"


class Service:
    def __init__(self, read: Callable[[], SiteFiles], clock: Clock, on_cycle: Callable[[Cycle], None]) -> None:
        """`read` gives the site's files as they are now."""
        self._read, self._clock, self._on_cycle = read, clock, on_cycle
        self._reloading, self._looking = threading.Lock(), threading.Lock()
        self._status: tuple[Status, float] | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            files = self._read()
            self._records = stack.enter_context(open_records(files.database, self._clock))
            self._solver = stack.enter_context(closing(SolverProcess()))
            daemon, self._assembled = self._assemble(files)
            stack.callback(lambda: self._assembled.close())
            self.loops = Loops(daemon, self._solver, self._on_cycle)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def daemon(self) -> Daemon:
        return self.loops.daemon

    def status(self) -> Status:
        with self._looking:
            if self._status is None or time.monotonic() - self._status[1] > STATUS_SECONDS:
                self._status = status_of(self.daemon, self.loops.healthy), time.monotonic()
            return self._status[0]

    def changed(self) -> None:
        with self._looking:
            self._status = None

    def record(self, who: str, action: str, detail: str = "") -> None:
        self._records.store.add_event(self._clock.now(), who, action, detail)

    def reload(self, who: str) -> None:
        """Raises InputError, and leaves the old site in force."""
        with self._reloading:
            try:
                files = self._read()
                _require_the_same_servers(self.daemon.files, files)
                daemon, assembled = self._assemble(files)
            except InputError as error:
                self.record(who, "refused", f"reload: {error}")
                text = f"A reload was refused, and the old site stays in force: {error}"
                self._records.alarms.report(Trouble(BAD_RELOAD, "warning", text), self._clock.now())
                self.changed()
                raise
            self._records.alarms.withdraw(BAD_RELOAD)
            self.loops.hand_over(daemon, self._assembled.close)
            self._assembled = assembled
            self.record(who, "reloaded", files.document.path.name)
            self.changed()

    def _assemble(self, files: SiteFiles) -> tuple[Daemon, ExitStack]:
        require_tokens_beyond_loopback(files)
        stack = ExitStack()
        daemon = stack.enter_context(assemble(files, self._clock, self._solver, self._records))
        daemon.metrics.registry.register(StatusGauges(daemon, self.status))
        return daemon, stack


def _require_the_same_servers(old: SiteFiles, new: SiteFiles) -> None:
    def fixed(files: SiteFiles) -> dict[tuple[str, ...], object]:
        scada = files.site.scada
        return {
            ("control", "database"): files.database,
            ("http",): files.site.http,
            ("scada",): scada and (scada.host, scada.port),
        }

    for key, value in fixed(new).items():
        if value != fixed(old)[key]:
            raise new.error(key, "a change here needs a restart")
