"""What lies on the two sides of a breaker in the network, and what closing it would join."""

from collections.abc import Collection
from dataclasses import dataclass

from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from config.devices.breaker import Breaker
from config.network import Network


@dataclass(frozen=True)
class Side:
    # Among the network's parts.
    index: int
    network: Network
    view: View


def sides_of(files: SiteFiles, view: View, breaker: Breaker) -> tuple[Side, Side]:
    """At its `from_bus` and its `to_bus`. They are one part while it is closed, or lies in a ring."""
    networks = files.arranged(view.open_breakers).network.parts

    def side(bus: int) -> Side:
        index = next(i for i, network in enumerate(networks) if bus in network.bus_index)
        return Side(index, networks[index], view.parts[index])

    return side(breaker.from_bus), side(breaker.to_bus)


def may_be_tied(files: SiteFiles, view: View, tie: Breaker, left_open: Collection[str]) -> bool:
    """Next to a breaker that is left open, a dead side may have a fault, or people at work on it."""
    one, other = sides = sides_of(files, view, tie)
    relay = view.snapshot.of(tie)
    if one.index == other.index or relay is None or relay["lockout"] or tie.name in view.conditions:
        return False
    known = view.known([*view.site.grids, *view.site.breakers])
    doubted = {name for name, values in known.items() if values.get("lockout")}.union(left_open)
    beside = {bus for ends in view.site.ends_of(doubted) for bus in ends}
    beside |= {grid.bus for grid in view.site.grids if grid.name in doubted}
    if any(side.view.dead and not beside.isdisjoint(side.network.bus_index) for side in sides):
        return False
    is_backfed = any(side.view.dead and not side.view.islanded for side in sides)
    return not is_backfed and any(side.view.islanded for side in sides) and not all(side.view.dead for side in sides)


def parallels(files: SiteFiles, view: View, closing: Collection[str]) -> bool:
    """Whether these, once closed too, would join two connections that are normally apart."""
    arranged = files.arranged(view.open_breakers.difference(closing)).network
    buses = [grid.bus for grid in view.site.grids if grid in view.closed_grids or grid.name in closing]
    normal = [(bus, files.network.part_with(bus)) for bus in buses]
    return any(
        other in arranged.part_with(bus).bus_index and other not in part.bus_index
        for bus, part in normal
        for other in buses
    )
