"""The reserve for wind and hydro: what may be missing of their output is kept free in the grid and the formers."""

import math
from collections.abc import Sequence
from itertools import product

from config.site.site import Site
from optimizer.model.block import DeviceBlock, SiteBlock
from optimizer.model.island import IslandReserve
from optimizer.model.nodes import Node, Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Expression, Model


class RenewableBackup(SiteBlock):
    """Only what a unit gives above its least is at risk, so curtailing it is one way to keep the reserve."""

    def __init__(
        self, model: Model, devices: Sequence[DeviceBlock], reserve: IslandReserve, problem: Problem, nodes: Nodes
    ) -> None:
        super().__init__(model, "backup")
        self._devices, self._reserve = {device.name: device for device in devices}, reserve
        cases = [(unit.name, node.index) for unit in problem.site.renewables for node in nodes.all]
        self._at_risk = dict(zip(cases, self.variables("at_risk", cases, 0, math.inf), strict=True))

    def update(self, problem: Problem, nodes: Nodes) -> None:
        for part, node in product(problem.site_parts, nodes.all):
            t, n = node.step, node.index
            if not (part.renewables and problem.backs_up_renewables(t)):
                continue
            for unit in part.renewables:
                above = self._devices[unit.name].given[n] - problem.firm_kw(unit, t) / self.base
                self.require("above_least", (unit.name, n), self._at_risk[unit.name, n] >= above)
            at_risk = sum(self._at_risk[unit.name, n] for unit in part.renewables)
            self.require("covered", (part.source_buses[0], n), at_risk <= self._spare(problem, part, node))

    def _spare(self, problem: Problem, part: Site, node: Node) -> Expression:
        """In one part of the network, beyond the reserve for the load. The import limits have that in them already."""
        t, n, names = node.step, node.index, {device.name for device in part.devices}
        spare = sum(room for name, room in self._reserve.rooms(node).items() if name in names)
        if problem.steps[t].islanded:
            return spare - problem.reserve_kw(t) / self.base
        for name, (_, most_kw) in problem.grid_ranges_kw(t).items():
            if name in names:
                spare += most_kw / self.base - self._devices[name].bought[n] + self._devices[name].exported[n]
        return spare
