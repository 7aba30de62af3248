"""Puts a site's controller together."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from adapters.clock import Clock
from adapters.field.devices import DeviceAccess, Devices
from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from adapters.forecasts.outlook import Outlook
from adapters.forecasts.providers.feed import Feed, Fetcher
from adapters.forecasts.providers.sources import checked_sources
from adapters.metrics import Metrics
from adapters.storage.store import Store
from daemon.operations.alarms import Alarms
from daemon.operations.overrides import Overrides
from daemon.planning.controller import Controller
from daemon.planning.solver import Solver
from daemon.runtime.troubles import controller_troubles, plant_troubles, regulation_troubles, transition_troubles
from daemon.supervision.supervisor import Supervisor
from optimizer.problem import Problem


@dataclass(frozen=True)
class Records:
    """What outlasts a reload of the site file."""

    store: Store
    overrides: Overrides
    alarms: Alarms


@dataclass(frozen=True)
class Daemon:
    files: SiteFiles
    clock: Clock
    records: Records
    supervisor: Supervisor
    controller: Controller
    devices: DeviceAccess
    metrics: Metrics
    outlook: Outlook
    sources: Sequence[Fetcher]

    def poll(self) -> View:
        """One round of the supervision loop. It starts the providers that are due, and does not wait for them."""
        view = self.supervisor.supervise()
        for feed, source in zip(self.outlook.feeds, self.sources, strict=True):
            feed.start_if_due(source, self.clock.now())
        troubles = list(plant_troubles(self.files, view, self.supervisor.releaser.kept))
        troubles += regulation_troubles(self.supervisor.limits_not_held, self.supervisor.refusals)
        troubles += transition_troubles(view, self.records.overrides.in_force.orders, self.supervisor.sequences)
        # Before the first cycle the controller's troubles are unknown, and its alarms must not pass for over.
        if cycle := self.controller.last_cycle:
            troubles += controller_troubles(cycle, self.outlook.statuses, self.records.store.working)
        self.records.alarms.update(troubles, view.snapshot.time, complete=cycle is not None)
        return view


def require_runnable(files: SiteFiles) -> None:
    horizon = files.site.horizon
    if 60 % horizon.step_minutes:
        raise files.error(("horizon", "step_minutes"), "must divide an hour to run a site")
    if horizon.firm_steps < 1:
        raise files.error(("horizon", "firm_steps"), "must be at least 1: a command is sent before the weather")


@contextmanager
def open_records(database: Path | None, clock: Clock) -> Iterator[Records]:
    with closing(Store(database)) as store:
        yield Records(store, Overrides(store, clock), Alarms(store))


@contextmanager
def assemble(files: SiteFiles, clock: Clock, solver: Solver, records: Records) -> Iterator[Daemon]:
    """Touches no device before its first poll."""
    require_runnable(files)
    with closing(Devices(files, clock)) as devices:
        yield connect(files, clock, solver, records, devices, checked_sources(files, devices.read_registers))


def connect(
    files: SiteFiles,
    clock: Clock,
    solver: Solver,
    records: Records,
    devices: DeviceAccess,
    sources: Sequence[Fetcher],
    adapt: Callable[[Problem], Problem] | None = None,
    regulates: bool = True,
) -> Daemon:
    """The last two are for a backtest's other strategies."""
    site, store = files.site, records.store
    metrics = Metrics(files, clock, lambda: outlook.statuses)
    supervisor = Supervisor(files, clock, devices, store, metrics, records.overrides, regulates)
    outlook: Outlook = Outlook(
        files, [Feed(provider, site, store) for provider in site.providers], supervisor.loads.models
    )
    controller = Controller(files, clock, supervisor, outlook, solver, store, metrics, adapt)
    return Daemon(files, clock, records, supervisor, controller, devices, metrics, outlook, sources)
