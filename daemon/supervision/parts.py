"""No closed branch joins two parts of a network, so each is estimated, regulated and guarded by itself."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from config.devices.grid import shared_ranges_kw
from config.network import Network
from daemon.history.wear import Wear
from daemon.operations.overrides import InForce
from daemon.supervision.dispatch import Dispatcher
from daemon.supervision.health import Health
from daemon.supervision.monitor import Learnt, Monitor
from daemon.supervision.refusals import Refusal
from daemon.supervision.responses import Writes
from daemon.supervision.transitions.sequence import Steering
from optimizer.command import Command
from optimizer.regulation.estimator import Estimate
from optimizer.regulation.limits import Kind
from optimizer.regulation.prediction import UNLIMITED, Range


@dataclass(frozen=True)
class _Part:
    network: Network
    monitor: Monitor
    dispatcher: Dispatcher


class Parts:
    """Its lists are in the order of the network's parts, as the breakers stood at the last poll."""

    def __init__(self, files: SiteFiles, health: Health, now: float) -> None:
        self._files, self._health = files, health
        self._open_breakers = files.site.ties
        self._parts: list[_Part] = []
        self._parts = [self._new(part, now) for part in files.parts]

    def follow_breakers(self, view: View, now: float) -> None:
        """A part that is as it was goes on as it was."""
        if view.open_breakers != self._open_breakers:
            self._open_breakers, before = view.open_breakers, {part.network: part for part in self._parts}
            arranged = self._files.arranged(view.open_breakers)
            self._parts = [before.get(part.network) or self._new(part, now) for part in arranged.parts]

    def _new(self, files: SiteFiles, now: float) -> _Part:
        monitor = Monitor(files)
        dispatcher = Dispatcher(files, self._health, monitor, now)
        for old in self._parts:
            if not old.network.bus_index.keys().isdisjoint(files.network.bus_index):
                monitor.take_over(old.monitor)
                dispatcher.take_over(old.dispatcher)
        return _Part(files.network, monitor, dispatcher)

    @property
    def estimates(self) -> dict[Network, Estimate]:
        return {part.network: estimate for part in self._parts if (estimate := part.monitor.estimate)}

    @property
    def voltages_pu(self) -> dict[int, float]:
        """By bus, where there is an estimate."""
        estimated = (zip(part.bus_index, e.vm_pu.tolist(), strict=True) for part, e in self.estimates.items())
        return {bus: vm_pu for buses in estimated for bus, vm_pu in buses}

    @property
    def demands_kva(self) -> dict[str, complex]:
        return {name: kva for part in self._parts for name, kva in part.monitor.demands_kva.items()}

    @property
    def learnt(self) -> list[Learnt]:
        return [part.monitor.learnt for part in self._parts]

    @property
    def regulated(self) -> Writes:
        return {name: values for part in self._parts for name, values in part.dispatcher.regulated.items()}

    @property
    def limits_not_held(self) -> frozenset[Kind]:
        return frozenset(kind for part in self._parts for kind in part.dispatcher.regulator.not_held)

    @property
    def refusals(self) -> frozenset[Refusal]:
        return frozenset(refusal for part in self._parts for refusal in part.dispatcher.regulator.refused)

    def begin_command(self) -> None:
        for part in self._parts:
            part.dispatcher.begin_command()

    def add(self, view: View, seconds: float) -> None:
        for part, seen in zip(self._parts, view.parts, strict=True):
            part.monitor.add(seen, seconds)

    def expect(self, forecast_kw: Mapping[str, float]) -> None:
        for part in self._parts:
            part.monitor.expect(forecast_kw)

    def stages(
        self, command: Command | None, view: View, in_force: InForce, steering: Steering, wear: Wear, now: float
    ) -> list[Writes]:
        """An island's come first, after the orders to breakers in any part."""
        tariff_kw = math.inf if command is None or command.max_export_kw is None else command.max_export_kw
        ranges_kw, stages = exchange_ranges_kw(view, in_force, tariff_kw), []
        for part, seen in sorted(zip(self._parts, view.parts, strict=True), key=lambda pair: not pair[1].islanded):
            exchange_kw = [
                _narrowed(ranges_kw.get(grid.name, UNLIMITED), steering.within_kw.get(grid.name, math.inf))
                for grid in seen.site.grids
            ]
            own = command and command.within(seen.site)
            stages += part.dispatcher.stages(own, seen, in_force, exchange_kw, steering, wear, now)
        return sorted(stages, key=lambda stage: stage.keys().isdisjoint(steering.orders))


def exchange_ranges_kw(view: View, in_force: InForce, tariff_export_kw: float) -> dict[str, Range]:
    """Of each closed connection, with its share of what an operator and the tariff allow the whole site."""
    site = view.site
    ordered = {point: pin.value for (name, point), pin in in_force.pins(site).items() if name == site.exchange_name}
    export_kw = min(ordered.get("max_export_kw", math.inf), tariff_export_kw)
    return shared_ranges_kw(view.closed_grids, ordered.get("max_import_kw", math.inf), export_kw)


def _narrowed(range_kw: Range, within_kw: float) -> Range:
    least_kw, most_kw = range_kw
    return max(least_kw, -within_kw), min(most_kw, within_kw)
