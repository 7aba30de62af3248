"""A load that needs an energy by a deadline. Its power is the same in every PV state, so the energy is certain."""

import math

from config.devices.flexible_load import FlexibleLoad
from config.devices.points import Values
from optimizer.model.block import DeviceBlock, Solved, Terms
from optimizer.model.nodes import Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Model


class FlexibleLoadBlock(DeviceBlock):
    def __init__(self, model: Model, load: FlexibleLoad, problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, load)
        self._load = load
        self._drawn = self.variables("drawn", nodes.steps)
        # As many as a horizon can touch.
        windows = range(sum(step.minutes for step in problem.steps) // 1440 + 3)
        self._shortfall = self.variables("shortfall", windows)
        # When the grid is lost it is switched off at once.
        model.inject(load.bus, [0 if node.is_outage else -self._drawn[node.step] for node in nodes.flows])

    def update(self, problem: Problem, nodes: Nodes) -> None:
        for w, need in enumerate(problem.needs(self._load)):
            for t, kw in need.most_kw.items():
                self.model.bound(self._drawn[t], 0, kw / self.base)
            energy = sum(problem.steps[t].hours * self._drawn[t] for t in need.most_kw)
            self.model.bound(self._shortfall[w], 0, math.inf)
            self.require("least_energy", w, energy + self._shortfall[w] >= need.least_kwh / self.base)
            self.require("most_energy", w, energy <= need.most_kwh / self.base)

    def costs(self, problem: Problem, nodes: Nodes) -> Terms:
        return {"shortfall": self._load.shortfall_cost_per_kwh * self.base * sum(self._shortfall)}

    def planned(self, solved: Solved) -> list[Values]:
        kw = [solved.x[drawn] * self.base for drawn in self._drawn]
        return [{"kw": 0.0 if node.is_outage else kw[node.step]} for node in solved.nodes.flows]
