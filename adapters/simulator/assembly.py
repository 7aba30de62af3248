"""Puts a site's simulator together."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from adapters.clock import Clock
from adapters.field.wiring import wirings_of
from adapters.files.site_file import SiteFiles
from adapters.forecasts.outlook import Outlook
from adapters.simulator.plant import Period, Plant
from adapters.simulator.server import serving
from adapters.simulator.warm_start import warm_start
from adapters.simulator.weather import ChainSun, MeasuredSun, Sun, Truth
from adapters.simulator.world import World
from config.errors import CannotListenError, SettingError
from config.site.scenario import Fault


def read_truth(files: SiteFiles) -> Truth:
    """What no file gives is taken as the daemon would take it, with no provider and no history."""
    forecast = files.site.forecast
    file = files.site.simulation.truth_file or forecast.file
    outlook = Outlook(files.changed(forecast=forecast.model_copy(update={"file": file})), [], {})
    return lambda start: outlook.forecast(start, [files.site.horizon.step_minutes], start).steps[0]


@contextmanager
def simulator(
    files: SiteFiles,
    clock: Clock,
    record: Callable[[Period], None],
    sun: Sun | None = None,
    faults: Sequence[Fault] = (),
) -> Iterator[tuple[Plant, SiteFiles]]:
    """Serves the site's links. Gives the plant, and the site with the ports that its links really got."""
    site, wirings, truth = files.site, wirings_of(files), read_truth(files)
    if sun is None and site.simulation.pv_file:
        sun = MeasuredSun(files.beside(site.simulation.pv_file), site, truth)
    world = World(files, truth, sun or ChainSun(site.weather, site.simulation.seed), faults, clock.now())
    mapped = {wiring.device.name: wiring.layout.points for wiring in wirings if wiring.commanded_by_map}
    plant = Plant(files, world, clock, record, mapped)
    if site.simulation.warm_start:
        warm_start(plant, files)
    try:
        with serving(site, wirings, plant) as ports:
            links = [link.model_copy(update={"port": ports.get(link.name, link.port)}) for link in site.links]
            yield plant, files.changed(links=links)
    except SettingError as error:
        refusal = files.error(error.path, str(error))
        raise (CannotListenError(*refusal.args) if error.path[-1:] == ("port",) else refusal) from None
