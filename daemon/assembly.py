"""Puts a site's controller together."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime

from adapters.clock import Clock
from adapters.files.site_file import SiteFiles
from adapters.forecasts.outlook import Outlook
from adapters.metrics import Metrics
from adapters.modbus.devices import Devices
from adapters.providers.feed import Feed
from adapters.providers.sources import Source, checked_sources
from adapters.store import Store
from daemon.controller import Controller
from daemon.solver_process import Solver
from daemon.supervisor import Supervisor


@dataclass(frozen=True)
class Daemon:
    supervisor: Supervisor
    controller: Controller
    devices: Devices
    metrics: Metrics
    outlook: Outlook
    sources: list[Source]

    def fetch_forecasts(self, now: datetime) -> None:
        """Starts the providers that are due, and does not wait for them."""
        for feed, source in zip(self.outlook.feeds, self.sources, strict=True):
            feed.start_if_due(source, now)


def require_runnable(files: SiteFiles) -> None:
    horizon = files.site.horizon
    if 60 % horizon.step_minutes:
        raise files.error(("horizon", "step_minutes"), "must divide an hour to run a site")
    if horizon.firm_steps < 1:
        raise files.error(("horizon", "firm_steps"), "must be at least 1: a command is sent before the weather")


@contextmanager
def assemble(files: SiteFiles, clock: Clock, solver: Solver) -> Iterator[Daemon]:
    require_runnable(files)
    with closing(Store(files.beside(files.site.control.database))) as store, closing(Devices(files, clock)) as devices:
        metrics = Metrics(files.site)
        supervisor = Supervisor(files, clock, devices, store, metrics)
        sources = checked_sources(files, devices.read_registers)
        outlook = Outlook(files, [Feed(p, files.site, store) for p in files.site.providers], supervisor.loads.models)
        metrics.feeds = lambda: outlook.statuses
        controller = Controller(files, clock, supervisor, outlook, solver, store, metrics)
        yield Daemon(supervisor, controller, devices, metrics, outlook, sources)
