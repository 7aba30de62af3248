"""Puts a site's controller together."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from adapters.clock import Clock
from adapters.files.site_file import SiteFiles
from adapters.forecasts.forecast_file import read_site_forecast
from adapters.metrics import Metrics
from adapters.modbus.devices import Devices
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
        controller = Controller(files, clock, supervisor, lambda: read_site_forecast(files), solver, store, metrics)
        yield Daemon(supervisor, controller, devices, metrics)
