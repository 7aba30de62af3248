"""What is wrong with a site at this moment."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from adapters.field.view import DEAD_PU, View
from adapters.files.site_file import SiteFiles
from adapters.forecasts.providers.feed import FeedStatus
from config.site.orders import Orders
from daemon.operations.alarms import Severity, Trouble
from daemon.planning.controller import Cycle
from daemon.supervision.refusals import CHARGE, Refusal
from daemon.supervision.transitions.sequences import Sequences
from optimizer.regulation.limits import Kind

# A fault or a step of load passes a limit briefly, until regulation has answered.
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
LIMITS: dict[Kind, str] = {
    "rating": "a unit within its rating",
    "apparent power": "a battery within its kVA",
    "voltage": "the voltage within its limits",
    "branch": "a branch within its rating",
    "exchange": "the import or export within its limit",
    "grid kvar": "the grid's kvar within its limit",
    "wear": "a generator above its minimum, or a battery within its limits of charge",
}
RUNGS = {
    "last_plan": "the last plan is in use",
    "local_rule": "the local rule is in use",
    "released": "the devices are left to themselves",
}
PRECAUTIONS = {
    "readiness": "The site is not ready to island",
    "later_reserve": "Only the present step keeps its reserve: check the forecast, and the units in service",
    "reserve": "The plan has no reserve",
    "extremes": "The plan does not cover the extremes of the sun",
    "voltage_margin": "The plan has no voltage margin",
    "export_limit": "The export limit cannot be kept: an inverter that takes no limit may give too much",
    "horizon": "The island's energy will not last the horizon",
    "later_limits": "A later step cannot hold every limit: check the forecast, and the units in service",
    "limits": "No plan holds every limit. The least harmful one is in use, and passes: {plan.first_strains_text}",
    "pins": "Set aside, since it leaves no plan or a harmful one: {plan.set_aside_text}",
}


def plant_troubles(files: SiteFiles, view: View, not_given_back: Mapping[str, str]) -> Iterator[Trouble]:
    site = files.site
    vital = [device.name for device in site.devices if device.vital]
    for name, condition in view.conditions.items():
        if condition in CONDITIONS:
            severe = name in vital and condition != "local"
            incomplete = condition == "lost" and view.snapshot.readings[name].quality == "not_available"
            text = f"{name} {'answers, but a reading is not available' if incomplete else CONDITIONS[condition]}"
            yield Trouble(f"{condition} {name}", "critical" if severe else "warning", text)
    for name, why in not_given_back.items():
        yield Trouble(f"not given back {name}", "warning", f"{name} has not been given back: {why}")
    yield from _grid_troubles(view)
    yield from _fuel_troubles(view)
    for name, unit in view.snapshot.good(site.generators).items():
        is_kept_running = view.conditions.get(name) == "out_of_service" and unit.get("run") and unit["running"]
        if is_kept_running and view.part_with(name).islanded:
            text = f"{name} is out of service, but runs on until another source can carry the island"
            yield Trouble(f"still running {name}", "critical", text)
    for name, load in view.snapshot.good(load for load in site.loads if load.critical).items():
        if not load["closed"]:
            yield Trouble(f"shed {name}", "critical", f"The critical load {name} is off")
    yield from _supply_troubles(files, view)


def regulation_troubles(not_held: Collection[Kind], refusals: Collection[Refusal]) -> Iterator[Trouble]:
    for kind in sorted(not_held):
        severity: Severity = "warning" if kind in ("wear", "grid kvar") else "critical"
        yield Trouble(f"not held {kind}", severity, f"Regulation cannot hold {LIMITS[kind]}", PASSING_SECONDS)
    for name, direction in sorted(refusals):
        verb = "charge" if direction == CHARGE else "discharge"
        yield Trouble(f"does not {verb} {name}", "warning", f"{name} does not {verb} when told to", PASSING_SECONDS)


def transition_troubles(view: View, orders: Orders, sequences: Sequences | None) -> Iterator[Trouble]:
    if not orders.may_act:
        yield Trouble("no leave to act", "warning", "The utility gives no leave to act, so nothing is written")
    if orders.disconnect and not view.islanded:
        text = "The site is still connected, against the utility's order"
        yield Trouble("still connected", "critical", text, view.site.transitions.disconnect_seconds)
    if sequences is None:
        return
    for run, failure in sequences.runner.failures.items():
        text = f"The {run.name.replace('_', ' ')}{run.at} has failed: {failure.cause}"
        yield Trouble(f"failed {run.name}{run.at}", "critical", text)
    site = view.site
    closers = {grid.name: "reconnection" for grid in site.operated_grids}
    closers |= {b.name: "joining" for b in site.dividing_breakers if b.may_operate and not b.is_tie}
    for name, relay in view.trusted(site.operated).items():
        if name in closers and not (relay["closed"] or relay["lockout"] or sequences.switches[name].memory.may_close):
            why = "was not opened by the daemon or by an outage"
            text = f"{name} {why}, so it stays open until you start {closers[name]}"
            yield Trouble(f"left open {name}", "warning", text)


def _grid_troubles(view: View) -> Iterator[Trouble]:
    for name, relay in view.trusted([*view.site.grids, *view.site.breakers]).items():
        if relay.get("lockout"):
            yield Trouble(f"lockout {name}", "critical", f"The protection of {name} has tripped on a fault")
    if view.islanded and view.site.grids:
        yield Trouble("island", "warning", "The site is an island")
    for part in view.parts:
        if view.site.grids and not (part.site.grids or part.dead):
            name = part.site.devices[0].name
            yield Trouble(
                f"island {name}", "critical", f"The part of the network with {name} is cut off, and an island"
            )
        for name in (grid.name for grid in part.site.grids if grid.name in view.lost_grids):
            if part.islanded:
                yield Trouble(f"island {name}", "critical", f"{name} is open, and its part of the network is an island")
            else:
                yield Trouble(f"open {name}", "warning", f"{name} is open, and the site is fed without it")


def _fuel_troubles(view: View) -> Iterator[Trouble]:
    levels = {name: values["level"] for name, values in view.trusted(view.site.fuel_tanks).items()}
    for tank in (tank for tank in view.site.fuel_tanks if view.conditions.get(tank.name) is None):
        if levels[tank.name] <= tank.reserve_level:
            text = f"{tank.name} is down to its reserve, which serves only the critical load"
            yield Trouble(f"fuel reserve {tank.name}", "critical", text, PASSING_SECONDS)
        elif levels[tank.name] <= tank.order_level:
            yield Trouble(f"fuel {tank.name}", "warning", f"{tank.name} is low: order fuel", PASSING_SECONDS)


def _supply_troubles(files: SiteFiles, view: View) -> Iterator[Trouble]:
    site, network, band = files.site, files.network, files.site.frequency
    if view.dead:
        yield Trouble("blackout", "critical", "Blackout: the network is dead")
    for buses, part in zip(files.arranged(view.open_breakers).network.parts, view.parts, strict=True):
        if part.dead and not view.dead and (buses.nominal_load_kw or part.site.grids or part.site.loads):
            name = part.site.grids[0].name if part.site.grids else f"bus {buses.buses[0].number}"
            text = f"Blackout: the part of the network {'behind' if part.site.grids else 'with'} {name} is dead"
            yield Trouble(f"blackout {name}", "critical", text)
    if any(part.hz and not band.min_hz - PASSING_HZ <= part.hz <= band.max_hz + PASSING_HZ for part in view.parts):
        yield Trouble("frequency", "critical", "The frequency is outside its band", PASSING_SECONDS)
    for meter in (*site.grids, *site.meters):
        bus, vm_pu = network.buses[network.bus_index[meter.bus]], (view.snapshot.of(meter) or {}).get("vm_pu", 0)
        if vm_pu > DEAD_PU and not bus.min_pu - PASSING_PU <= vm_pu <= bus.max_pu + PASSING_PU:
            text = f"The voltage at bus {bus.number} is outside its limits"
            yield Trouble(f"voltage {meter.name}", "critical", text, PASSING_SECONDS)


def controller_troubles(cycle: Cycle, feeds: Sequence[FeedStatus], storing: bool) -> Iterator[Trouble]:
    if cycle.rung in RUNGS:
        severity: Severity = "warning" if cycle.rung == "last_plan" else "critical"
        yield Trouble(cycle.rung, severity, f"No new plan ({cycle.cause}): {RUNGS[cycle.rung]}")
    for precaution in cycle.plan.given_up if cycle.plan else ():
        yield Trouble(
            precaution,
            "critical" if precaution in ("horizon", "pins", "limits") else "warning",
            PRECAUTIONS[precaution].format(plan=cycle.plan),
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
