"""A load that needs an energy by a deadline. Its power is the same in every PV state, so the energy is certain."""

import math

from config.devices.flexible_load import FlexibleLoad
from config.devices.points import Values
from optimizer.model.nodes import Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Data, Solution, Structure


class FlexibleLoadBlock:
    def __init__(self, model: Structure, nodes: Nodes, load: FlexibleLoad) -> None:
        self._load, self._base = load, model.base_kva
        self._drawn = [model.variable() for _ in nodes.by_step]
        # One for each window that a horizon can touch.
        days = sum(group[0].minutes for group in nodes.by_step) // 1440
        self._shortfalls = [model.variable() for _ in range(days + 3)]
        # When the grid is lost it is switched off at once.
        p = [-self._drawn[node.step] if node.index == node.origin else 0 for node in nodes.flows]
        model.inject(load.bus, p, [0] * len(p))

    def update(self, data: Data, problem: Problem) -> None:
        load, base = self._load, self._base
        for need, shortfall in zip(problem.needs(load), self._shortfalls, strict=False):
            for t, kw in need.most_kw.items():
                data.bound(self._drawn[t], 0, kw / base)
            drawn = sum(problem.steps[t].hours * self._drawn[t] for t in need.most_kw)
            data.bound(shortfall, 0, math.inf)
            data.require(drawn + shortfall >= need.least_kwh / base)
            if need.most_kw:
                data.require(drawn <= need.most_kwh / base)
            data.charge(load.shortfall_cost_per_kwh * base, shortfall)

    def outcomes(self, x: Solution, nodes: Nodes) -> list[Values]:
        return [{"kw": x[self._drawn[n.step]] * self._base * (n.index == n.origin)} for n in nodes.flows]
