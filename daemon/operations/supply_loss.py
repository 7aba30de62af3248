"""What would lose supply if an override were obeyed. An operator must confirm that first."""

from collections.abc import Collection
from dataclasses import dataclass

from adapters.field.view import View
from config.devices.battery import Battery
from config.devices.generator import Generator
from config.site.overrides import OutOfService, PinSetpoint, Request
from config.site.site import Site

# A unit with one of these cannot be counted on to take another's place.
UNFIT = ("lost", "tripped", "failed_start")


@dataclass(frozen=True)
class SupplyLoss:
    text: str
    # Whether the whole island goes dark.
    blackout: bool = False
    # The state of the site in which it is true. None if it is true in both.
    islanded: bool | None = None


def supply_loss(site: Site, view: View | None, request: Request, others: Collection[Request]) -> SupplyLoss | None:
    """`others` are the overrides that stay in force beside it. There is no view before the first poll."""
    if not isinstance(request, OutOfService | PinSetpoint):
        return None
    if opens_critical_load(site, request):
        return SupplyLoss(f"The critical load {request.device} will lose supply")
    if view is None:
        return None
    if isinstance(request, OutOfService) and _is_off(view, request.device, others):
        return SupplyLoss(f"The critical load {request.device} will stay without supply")
    return _loss_of_source(part_of(view, request), request, others) if _stops(request) else None


def opens_load(request: Request) -> bool:
    return isinstance(request, PinSetpoint) and request.point == "close" and not request.value


def opens_critical_load(site: Site, request: Request) -> bool:
    return opens_load(request) and any(load.critical and load.name == device_of(request) for load in site.loads)


def device_of(request: Request) -> str | None:
    return request.device if isinstance(request, OutOfService | PinSetpoint) else None


def part_of(view: View, request: Request) -> View:
    """The part of the network that has its device, or else the whole."""
    return next((part for part in view.parts if device_of(request) in part.snapshot.readings), view)


def _stops(request: Request) -> bool:
    pinned_off = isinstance(request, PinSetpoint) and request.point == "run" and not request.value
    return pinned_off or isinstance(request, OutOfService)


def _is_off(view: View, name: str, others: Collection[Request]) -> bool:
    """Whether it is a critical load that is open, or about to be. Out of service, its breaker stays so."""
    measured = view.known(load for load in view.site.loads if load.critical and load.name == name)
    pinned_open = any(opens_critical_load(view.site, other) and device_of(other) == name for other in others)
    return pinned_open or any(not values["closed"] for values in measured.values())


def _loss_of_source(view: View, request: OutOfService | PinSetpoint, others: Collection[Request]) -> SupplyLoss | None:
    name, site = request.device, view.site
    stopped = {device_of(other) for other in others if _stops(other)}
    installed: list[Generator | Battery] = [*site.generators, *site.batteries]
    sources = [source for source in installed if _can_supply(view, source)]
    source = next((source for source in sources if source.name == name), None)
    if source is None:
        return None
    rest = [other for other in sources if other is not source and other.name not in stopped]
    critical = view.known(load for load in site.loads if load.critical)
    served = {load: values["load_kw"] for load, values in critical.items() if values["closed"]}
    is_forming = source.droop and view.known([source])[name].get("running", True)
    if view.islanded and is_forming and not any(other.droop for other in rest):
        among = f", with the critical load {', '.join(served)}" if served else ""
        text = f"{name} is the island's last forming source: the whole site will lose supply{among}"
        return SupplyLoss(text, blackout=True, islanded=True)
    left_kw = sum(other.max_kw for other in rest) + sum(grid.max_import_kw for grid in view.closed_grids)
    left_kw -= _unsheddable_kw(view, others)
    # A pin that costs critical load is set aside by the planner, so it cuts nothing.
    if isinstance(request, OutOfService) and left_kw < sum(served.values()) <= left_kw + source.max_kw:
        text = f"Without {name} the sources are too small: the critical load {', '.join(served)} may lose supply"
        return SupplyLoss(text, islanded=view.islanded)
    return None


def _unsheddable_kw(view: View, others: Collection[Request]) -> float:
    """Of the lesser loads whose breakers cannot be told to open."""
    stuck = view.conditions.keys() | {other.device for other in others if isinstance(other, OutOfService)}
    lesser = view.known(load for load in view.site.loads if not load.critical and load.name in stuck)
    return sum(values["load_kw"] for values in lesser.values())


def _can_supply(view: View, source: Generator | Battery) -> bool:
    measured = view.known([source]).get(source.name)
    if measured is None:
        return False
    if measured.get("running"):
        return True
    if isinstance(source, Battery) and measured["soc"] <= source.min_soc and measured["kw"] <= 0:
        return False
    return view.conditions.get(source.name) not in UNFIT
