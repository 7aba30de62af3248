"""The reserve for wind and hydro: what may be missing of their output is kept free in the grid and the formers."""

import math
from collections.abc import Sequence

from optimizer.model.block import DeviceBlock, SiteBlock
from optimizer.model.nodes import Node, Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Expression, Model


class RenewableBackup(SiteBlock):
    """Only what a unit gives above its least is at risk, so curtailing it is one way to keep the reserve."""

    def __init__(self, model: Model, devices: Sequence[DeviceBlock], problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, "backup")
        self._devices = devices
        outputs = {device.name: device.given for device in devices}
        self._units = [
            (unit, outputs[unit.name], self.variables(f"at_risk_{i}", range(len(nodes.all)), 0, math.inf))
            for i, unit in enumerate(problem.site.renewables)
        ]

    def update(self, problem: Problem, nodes: Nodes) -> None:
        for node in nodes.all:
            t, n = node.step, node.index
            if not problem.backs_up_renewables(t):
                continue
            for i, (unit, p, at_risk) in enumerate(self._units):
                self.require("above_least", (i, n), at_risk[n] >= p[n] - problem.firm_kw(unit, t) / self.base)
            self.require("covered", n, sum(at_risk[n] for *_, at_risk in self._units) <= self._spare(problem, node))

    def _spare(self, problem: Problem, node: Node) -> Expression:
        """Beyond the reserve for the load, which the import limit has in it already."""
        t, n = node.step, node.index
        formers = (device.former for device in self._devices if device.former)
        spare = sum(former.unit.max_kw / self.base * former.running(t) - former.p[n] for former in formers)
        if problem.steps[t].islanded:
            return spare - problem.reserve_kw(t) / self.base
        exchanged = sum(device.bought[n] - device.exported[n] for device in self._devices if device.bought)
        return spare + problem.exchange_range_kw(t)[1] / self.base - exchanged
