"""Runs a controller: planning on the scheduler, supervision in the calling thread, and the HTTP server."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta

from apscheduler.events import EVENT_JOB_ERROR, EVENT_JOB_EXECUTED
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger
from prometheus_client import start_http_server

from adapters.clock import EPOCH, Clock, start_of_step
from adapters.files.site_file import SiteFiles
from adapters.forecasts.forecast_file import read_site_forecast
from adapters.metrics import Metrics
from adapters.modbus.devices import Devices
from adapters.store import Store
from daemon.controller import Controller, Cycle
from daemon.solver_process import SolverProcess

log = logging.getLogger(__name__)

# However fast the clock, leave the other threads some time between polls.
SHORTEST_PAUSE_SECONDS = 0.02
NEVER = datetime.max.replace(tzinfo=UTC)


class Service:
    def __init__(self, files: SiteFiles, clock: Clock, port: int | None, on_cycle: Callable[[Cycle], None]) -> None:
        self._files, self._site, self._clock, self._on_cycle = files, files.site, clock, on_cycle
        self._port = files.site.http.port if port is None else port
        self._scheduler = BackgroundScheduler(timezone=UTC)
        self._planning, self._until = False, NEVER

    def __enter__(self) -> "Service":
        files, site = self._files, self._site
        self._check_site()
        maps, metrics = files.register_maps(), Metrics(site)
        with ExitStack() as stack:
            self.url = self._serve_http(stack, metrics)
            store = stack.enter_context(closing(Store(files.beside(site.control.database))))
            devices = stack.enter_context(closing(Devices(site, maps, self._clock)))
            self._solver = stack.enter_context(closing(SolverProcess()))
            self._controller = Controller(
                files, self._clock, devices, lambda: read_site_forecast(files), self._solver, store, metrics
            )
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
        self._scheduler.add_listener(lambda _: self._arm(), EVENT_JOB_EXECUTED | EVENT_JOB_ERROR)
        self._planning = True
        self._scheduler.start()
        pause = max(self._clock.real_seconds(self._site.control.poll_seconds), SHORTEST_PAUSE_SECONDS)
        try:
            while not stop.wait(pause) and self._clock.now() < until:
                self._controller.supervise()
                if not self._planning and self._controller.due():
                    self._arm()
        finally:
            self._until = EPOCH
            self._solver.close()
            self._scheduler.shutdown()

    def _plan(self) -> None:
        self._planning = True
        if self._clock.now() < self._until and (trigger := self._controller.due()):
            with self._clock.at_real_speed():
                self._on_cycle(self._controller.cycle(trigger))

    def _arm(self) -> None:
        """Cron alone knows neither events nor the injected clock, so the next run is set after each one."""
        if self._clock.now() >= self._until:
            return
        now, step = self._clock.now(), self._site.horizon.step
        wait = 0.0 if self._controller.due() else (start_of_step(now, step) + step - now).total_seconds()
        self._planning = not wait
        self._job.modify(next_run_time=datetime.now(UTC) + timedelta(seconds=self._clock.real_seconds(wait)))

    def _check_site(self) -> None:
        files, horizon = self._files, self._site.horizon
        if 60 % horizon.step_minutes:
            raise files.error(("horizon", "step_minutes"), "must divide an hour to run a site")
        if horizon.firm_steps < 1:
            raise files.error(("horizon", "firm_steps"), "must be at least 1: a command is sent before the weather")
        start = start_of_step(self._clock.now(), horizon.step)
        read_site_forecast(files).steps(start, horizon.lengths_minutes)

    def _serve_http(self, stack: ExitStack, metrics: Metrics) -> str:
        host = self._site.http.host
        try:
            server, _ = start_http_server(self._port, addr=host, registry=metrics.registry)
        except OSError as error:
            cause = f"cannot listen on {host}:{self._port} ({error.strerror}); choose another with --port"
            raise self._files.error(("http", "port"), cause) from None
        stack.callback(server.server_close)
        stack.callback(server.shutdown)
        return f"http://{host}:{server.server_port}"
