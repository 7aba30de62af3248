"""A controller against its site's simulator, over real sockets, on a clock that moves only when told."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta

from adapters.clock import SteppedClock
from adapters.files.site_file import SiteFiles
from adapters.forecasts.forecast_file import read_site_forecast
from adapters.metrics import Metrics
from adapters.modbus.devices import Devices
from adapters.simulator.assembly import simulator
from adapters.simulator.plant import Plant
from adapters.simulator.tally import Tally
from adapters.simulator.weather import Sun
from adapters.store import Store
from daemon.controller import Controller, Cycle
from daemon.solver_process import Solver


@dataclass
class Rig:
    files: SiteFiles
    clock: SteppedClock
    plant: Plant
    tally: Tally
    controller: Controller
    metrics: Metrics

    def run(self, minutes: float, poll_seconds: float) -> list[Cycle]:
        cycles, end = [], self.clock.now() + timedelta(minutes=minutes)
        while self.clock.now() < end:
            self.controller.supervise()
            if trigger := self.controller.due():
                cycles.append(self.controller.cycle(trigger))
            self.clock.advance(min(poll_seconds, (end - self.clock.now()).total_seconds()))
        self.plant.catch_up()
        return cycles


@contextmanager
def rig(files: SiteFiles, start: datetime, solver: Solver, sun: Sun | None = None) -> Iterator[Rig]:
    """The simulator takes free ports, whatever the site's links say."""
    clock, tally = SteppedClock(start), Tally(files.site, files.network)
    files = files.changed(links=[link.model_copy(update={"port": 0}) for link in files.site.links])
    with (
        simulator(files, clock, tally.add, sun) as (plant, served),
        closing(Store(files.beside(files.site.control.database))) as store,
        closing(Devices(served.site, served.register_maps(), clock)) as devices,
    ):
        metrics = Metrics(served.site)
        controller = Controller(served, clock, devices, lambda: read_site_forecast(served), solver, store, metrics)
        yield Rig(served, clock, plant, tally, controller, metrics)
