"""What is wrong with a site at this moment."""

from collections.abc import Iterator, Sequence

from adapters.field.snapshot import GridValues, MeterValues
from adapters.files.site_file import SiteFiles
from adapters.forecasts.providers.feed import FeedStatus
from daemon.operations.alarms import Severity, Trouble
from daemon.planning.controller import Cycle
from daemon.supervision.health import View

# Plans sit on the limits, so ramps and taps pass them briefly and by a little.
PASSING_SECONDS, PASSING_PU, PASSING_HZ = 60.0, 0.002, 0.02
CONDITIONS = {
    "lost": "does not answer",
    "frozen": "shows values that stand still",
    "local": "is in local mode",
    "tripped": "has tripped",
    "failed_start": "has failed to start",
    "stuck": "is stuck",
    "ignores_writes": "does not keep what is written to it",
}
RUNGS = {
    "last_plan": "the last plan is in use",
    "local_rule": "the local rule is in use",
    "released": "the devices are left to themselves",
}
PRECAUTIONS = {
    "readiness": "The site is not ready to island",
    "reserve": "The plan has no reserve",
    "extremes": "The plan does not cover the extremes of the sun",
    "voltage_margin": "The plan has no voltage margin",
    "horizon": "The island's energy will not last the horizon",
    "pins": "The pins and exchange limits are set aside: with them there is no plan that carries the critical load",
}


def plant_troubles(files: SiteFiles, view: View) -> Iterator[Trouble]:
    site, network, grid = files.site, files.network, view.snapshot.grid
    vital = [device.name for device in (site.grid, *site.generators, *site.batteries)]
    for name, condition in view.conditions.items():
        if condition in CONDITIONS:
            severe = name in vital and condition != "local"
            yield Trouble(f"{condition} {name}", "critical" if severe else "warning", f"{name} {CONDITIONS[condition]}")
    if view.islanded:
        yield Trouble("island", "warning", "The site is an island")
    if grid and not grid.hz:
        yield Trouble("blackout", "critical", "Blackout: the network is dead")
    elif grid and not site.frequency.min_hz - PASSING_HZ <= grid.hz <= site.frequency.max_hz + PASSING_HZ:
        yield Trouble("frequency", "critical", "The frequency is outside its band", PASSING_SECONDS)
    measured: dict[str, GridValues | MeterValues] = {
        **view.snapshot.good(GridValues),
        **view.snapshot.good(MeterValues),
    }
    for meter in (site.grid, *site.meters):
        bus, values = network.buses[network.bus_index[meter.bus]], measured.get(meter.name)
        if values and values.hz and not bus.min_pu - PASSING_PU <= values.vm_pu <= bus.max_pu + PASSING_PU:
            text = f"The voltage at bus {bus.number} is outside its limits"
            yield Trouble(f"voltage {meter.name}", "critical", text, PASSING_SECONDS)
    for load in site.loads:
        if load.critical and (values_ := view.snapshot.readings[load.name].values) and not values_.closed:
            yield Trouble(f"shed {load.name}", "critical", f"The critical load {load.name} is off")


def controller_troubles(cycle: Cycle, feeds: Sequence[FeedStatus], storing: bool) -> Iterator[Trouble]:
    if cycle.rung in RUNGS:
        severity: Severity = "warning" if cycle.rung == "last_plan" else "critical"
        yield Trouble(cycle.rung, severity, f"No new plan ({cycle.cause}): {RUNGS[cycle.rung]}")
    for precaution in cycle.plan.given_up if cycle.plan else ():
        yield Trouble(
            precaution, "critical" if precaution in ("horizon", "pins") else "warning", PRECAUTIONS[precaution]
        )
    for name, origin in cycle.origins.items():
        if origin.fallback:
            yield Trouble(
                f"forecast {name}", "warning", f"{name} rests on a fallback: {origin.fallback}", PASSING_SECONDS
            )
    for feed in feeds:
        if feed.problem:
            yield Trouble(f"provider {feed.name}", "warning", f"{feed.name}: {feed.problem}")
    if not storing:
        yield Trouble("store", "warning", "The database cannot be written")
