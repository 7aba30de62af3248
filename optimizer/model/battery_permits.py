"""Batteries that may not export, or may not charge from the grid."""

from collections.abc import Sequence

from optimizer.model.battery import BatteryBlock
from optimizer.model.block import DeviceBlock, SiteBlock
from optimizer.model.nodes import Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Model


class BatteryPermits(SiteBlock):
    def __init__(self, model: Model, devices: Sequence[DeviceBlock], problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, "permits")
        batteries = {device.name: device for device in devices if isinstance(device, BatteryBlock)}
        no_export = {battery.name for battery in problem.site.batteries if not battery.may_export}
        no_import = [batteries[battery.name] for battery in problem.site.batteries if not battery.may_charge_from_grid]
        for n in range(len(nodes.all)):
            given = {device.name: device.given[n] for device in devices if device.given}
            if no_export:
                exported = sum(device.exported[n] for device in devices if device.exported)
                self.require("export", n, exported <= sum(p for name, p in given.items() if name not in no_export))
            if no_import:
                made = sum(p for name, p in given.items() if name not in batteries)
                self.require("charge", n, sum(battery.taken[n] for battery in no_import) <= made)
