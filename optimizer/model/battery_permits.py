"""Batteries that may not export, or may not charge from the grid."""

from collections.abc import Sequence

from config.site.site import Site
from optimizer.model.battery import BatteryBlock
from optimizer.model.block import DeviceBlock, SiteBlock
from optimizer.model.nodes import Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Model


class BatteryPermits(SiteBlock):
    def __init__(self, model: Model, devices: Sequence[DeviceBlock], problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, "permits")
        for site in problem.site_parts:
            names = {device.name for device in site.devices}
            self._within(site, [device for device in devices if device.name in names], nodes)

    def _within(self, site: Site, devices: Sequence[DeviceBlock], nodes: Nodes) -> None:
        """One part of the network."""
        batteries = {device.name: device for device in devices if isinstance(device, BatteryBlock)}
        no_export = {battery.name for battery in site.batteries if not battery.may_export}
        no_import = [batteries[battery.name] for battery in site.batteries if not battery.may_charge_from_grid]
        for n in range(len(nodes.all)):
            given = {device.name: device.given[n] for device in devices if device.given}
            index = site.source_buses[0], n
            if no_export:
                exported = sum(device.exported[n] for device in devices if device.exported)
                self.require("export", index, exported <= sum(p for name, p in given.items() if name not in no_export))
            if no_import:
                made = sum(p for name, p in given.items() if name not in batteries)
                self.require("charge", index, sum(battery.taken[n] for battery in no_import) <= made)
