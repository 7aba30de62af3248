"""The buses at which the power flow is given a voltage or an angle, whether or not a grid holds them."""

import math
from itertools import pairwise

from config.network import Network
from config.site.site import Site
from optimizer.model.block import SiteBlock, Terms
from optimizer.model.nodes import Nodes
from optimizer.model.ties import NOMINAL_VOLTAGE_PREFERENCE
from optimizer.problem import Problem
from optimizer.slr.builder import Block, Expression, Model

# How far a bus behind an open connection may turn from its angle at no load.
MOST_ANGLE_RAD = 1.0


def reference_buses(site: Site, network: Network) -> list[int]:
    """One in each part of the network."""
    return [next(bus for bus in site.source_buses if bus in part.bus_index) for part in network.parts]


class HeldVoltage:
    """A part of a block. It is free within the bus's band unless it is fixed, and an island keeps it near nominal."""

    def __init__(self, block: Block, number: int, nodes: Nodes) -> None:
        self._block, network = block, block.model.network
        bus = network.buses[network.bus_index[number]]
        self.vm = block.variables("vm", range(len(nodes.flows)), bus.min_pu, bus.max_pu)
        block.model.hold_voltage(number, self.vm)
        self._above = block.variables("above_nominal", range(len(nodes.all)), 0, math.inf)
        self._below = block.variables("below_nominal", range(len(nodes.all)), 0, math.inf)

    def update(self, problem: Problem, nodes: Nodes) -> None:
        for n in (node.index for node in nodes.all if problem.steps[node.step].islanded):
            self._block.require("off_nominal", n, self.vm[n] == 1 + self._above[n] - self._below[n])

    def preference(self, nodes: Nodes) -> Expression:
        return NOMINAL_VOLTAGE_PREFERENCE * (nodes.expected(self._above) + nodes.expected(self._below))


class OffGridVoltage(SiteBlock):
    def __init__(self, model: Model, site: Site, nodes: Nodes) -> None:
        super().__init__(model, "off_grid")
        self._voltage = HeldVoltage(self, site.source_buses[0], nodes)

    def update(self, problem: Problem, nodes: Nodes) -> None:
        self._voltage.update(problem, nodes)

    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        return {"nominal_voltage": self._voltage.preference(nodes)}


class GridPhases(SiteBlock):
    """Closed connections that the network joins are in phase, so its impedances share the exchange among them."""

    def __init__(self, model: Model, site: Site, nodes: Nodes) -> None:
        super().__init__(model, "phase")
        references, flows = reference_buses(site, model.network), range(len(nodes.flows))
        self._angles: dict[str, list[Expression]] = {grid.name: [0] * len(flows) for grid in site.grids}
        for grid in (grid for grid in site.grids if grid.bus not in references):
            self._angles[grid.name] = self.variables(f"angle_{grid.bus}", flows, -MOST_ANGLE_RAD, MOST_ANGLE_RAD)
            model.hold_angle(grid.bus, self._angles[grid.name])

    def update(self, problem: Problem, nodes: Nodes) -> None:
        for part in problem.network.parts:
            for t in nodes.steps:
                closed = [grid.name for grid in problem.closed_grids(t) if grid.lies_in(part)]
                for one, other in pairwise(closed):
                    for n in (node.index for node in nodes.by_step[t]):
                        self.require("in_phase", (other, n), self._angles[other][n] == self._angles[one][n])
