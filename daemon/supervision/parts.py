"""No branch joins two parts of a network, so each is estimated, regulated and guarded by itself."""

import math
from collections.abc import Mapping
from dataclasses import replace

from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from config.devices.grid import shared_ranges_kw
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


class Parts:
    """All its lists are in the order of the network's parts."""

    def __init__(self, files: SiteFiles, health: Health, now: float) -> None:
        self._monitors = [Monitor(part) for part in files.parts]
        self._dispatchers = [
            Dispatcher(part, health, monitor, now) for part, monitor in zip(files.parts, self._monitors, strict=True)
        ]

    @property
    def estimates(self) -> list[Estimate | None]:
        return [monitor.estimate for monitor in self._monitors]

    @property
    def learnt(self) -> list[Learnt]:
        return [monitor.learnt for monitor in self._monitors]

    @property
    def load_kw(self) -> float | None:
        """Of the network's buses. None unless it is known in every part."""
        known = [learnt.load_kw for learnt in self.learnt if learnt.load_kw is not None]
        return sum(known) if len(known) == len(self._monitors) else None

    @property
    def regulated(self) -> Writes:
        return {name: values for dispatcher in self._dispatchers for name, values in dispatcher.regulated.items()}

    @property
    def limits_not_held(self) -> frozenset[Kind]:
        return frozenset(kind for dispatcher in self._dispatchers for kind in dispatcher.regulator.not_held)

    @property
    def refusals(self) -> frozenset[Refusal]:
        return frozenset(refusal for dispatcher in self._dispatchers for refusal in dispatcher.regulator.refused)

    def begin_command(self) -> None:
        for dispatcher in self._dispatchers:
            dispatcher.begin_command()

    def add(self, view: View, seconds: float) -> None:
        for monitor, part in zip(self._monitors, view.parts, strict=True):
            monitor.add(part, seconds)

    def expect(self, forecast_kw: Mapping[str, float]) -> None:
        for monitor in self._monitors:
            monitor.expect(forecast_kw)

    def stages(
        self, command: Command | None, view: View, in_force: InForce, steering: Steering, wear: Wear, now: float
    ) -> list[Writes]:
        """An island's come first."""
        tariff_kw = math.inf if command is None or command.max_export_kw is None else command.max_export_kw
        ranges_kw, stages = exchange_ranges_kw(view, in_force, tariff_kw), []
        for dispatcher, part in sorted(
            zip(self._dispatchers, view.parts, strict=True), key=lambda p: not p[1].islanded
        ):
            exchange_kw = [_narrowed(ranges_kw.get(g.name, UNLIMITED), steering.within_kw) for g in part.site.grids]
            own = command and _within(command, part)
            stages += dispatcher.stages(own, part, in_force, exchange_kw, steering, wear, now)
        return stages


def exchange_ranges_kw(view: View, in_force: InForce, tariff_export_kw: float) -> dict[str, Range]:
    """Of each closed connection, with its share of what an operator and the tariff allow the whole site."""
    site = view.site
    ordered = {point: pin.value for (name, point), pin in in_force.pins(site).items() if name == site.exchange_name}
    export_kw = min(ordered.get("max_export_kw", math.inf), tariff_export_kw)
    return shared_ranges_kw(view.closed_grids, ordered.get("max_import_kw", math.inf), export_kw)


def _narrowed(range_kw: Range, within_kw: float) -> Range:
    least_kw, most_kw = range_kw
    return max(least_kw, -within_kw), min(most_kw, within_kw)


def _within(command: Command, part: View) -> Command:
    names = {device.name for device in part.site.devices}
    return replace(
        command,
        islanded=command.islanded or all(grid.name in command.lost_grids for grid in part.site.grids),
        setpoints={name: values for name, values in command.setpoints.items() if name in names},
    )
