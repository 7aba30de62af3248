"""Runs a controller in real time: planning on the scheduler, supervision in the calling thread, and HTTP."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta

from apscheduler.events import EVENT_JOB_EXECUTED
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger
from prometheus_client import start_http_server

from adapters.clock import EPOCH, NEVER, Clock, start_of_step
from adapters.files.site_file import SiteFiles
from daemon.assembly import assemble
from daemon.controller import Cycle
from daemon.solver_process import SolverProcess

# However fast the clock, leave the other threads some time between polls.
SHORTEST_PAUSE_SECONDS = 0.02
# A solve for a plant that has changed like this is given up, unless it ends sooner than a new solver could start.
URGENT = ("islanding", "tripped")
WORTH_WAITING_SECONDS = 2.0


class Service:
    def __init__(self, files: SiteFiles, clock: Clock, port: int | None, on_cycle: Callable[[Cycle], None]) -> None:
        self._files, self._site, self._clock, self._on_cycle = files, files.site, clock, on_cycle
        self._port = files.site.http.port if port is None else port
        self._scheduler = BackgroundScheduler(timezone=UTC)
        self._until = NEVER
        self._planning_since: float | None = None

    def __enter__(self) -> "Service":
        with ExitStack() as stack:
            self._solver = stack.enter_context(closing(SolverProcess()))
            self._daemon = stack.enter_context(assemble(self._files, self._clock, self._solver))
            self.url = self._serve_http(stack)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def run(self, stop: threading.Event, until: datetime = NEVER) -> None:
        self._until = until
        minutes = ",".join(str(minute) for minute in range(0, 60, self._site.horizon.step_minutes))
        self._job = self._scheduler.add_job(
            self._plan,
            CronTrigger(minute=minutes, timezone=UTC),
            next_run_time=datetime.now(UTC),
            coalesce=True,
            max_instances=1,
            misfire_grace_time=None,
        )
        self._scheduler.add_listener(lambda _: self._arm(), EVENT_JOB_EXECUTED)
        self._scheduler.start()
        period, began = self._clock.real_seconds(self._site.control.poll_seconds), time.monotonic()
        try:
            while not stop.wait(max(began + period - time.monotonic(), SHORTEST_PAUSE_SECONDS)):
                if self._clock.now() >= until:
                    break
                began = time.monotonic()
                self._supervise()
        finally:
            self._until = EPOCH
            self._solver.close()
            self._scheduler.shutdown()

    def _supervise(self) -> None:
        self._daemon.supervisor.supervise()
        self._daemon.fetch_forecasts(self._clock.now())
        trigger, since = self._daemon.controller.due(), self._planning_since
        if trigger and since is None:
            self._arm()
        elif trigger in URGENT and since and time.monotonic() - since > WORTH_WAITING_SECONDS:
            self._solver.abandon()

    def _plan(self) -> None:
        controller = self._daemon.controller
        if self._clock.now() < self._until and (trigger := controller.due()):
            self._planning_since = time.monotonic()
            try:
                with self._clock.at_real_speed():
                    self._on_cycle(controller.cycle(trigger))
            finally:
                self._planning_since = None

    def _arm(self) -> None:
        """Cron alone knows neither events nor the injected clock, so the next run is set after each one."""
        now, step = self._clock.now(), self._site.horizon.step
        if now < self._until:
            wait = 0.0 if self._daemon.controller.due() else (start_of_step(now, step) + step - now).total_seconds()
            self._job.modify(next_run_time=datetime.now(UTC) + timedelta(seconds=self._clock.real_seconds(wait)))

    def _serve_http(self, stack: ExitStack) -> str:
        host = self._site.http.host
        try:
            server, _ = start_http_server(self._port, addr=host, registry=self._daemon.metrics.registry)
        except (OSError, UnicodeError) as error:
            cause = f"cannot listen on {host}:{self._port} ({error}); choose another port with --port"
            raise self._files.error(("http", "port"), cause) from None
        stack.callback(server.server_close)
        stack.callback(server.shutdown)
        return f"http://{host}:{server.server_port}"
