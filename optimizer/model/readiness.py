"""The energy that carries the critical load through an outage. Its power flows are nodes like the others."""

import math
from collections.abc import Sequence

from optimizer.model.block import DeviceBlock, SiteBlock, Store, Terms
from optimizer.model.nodes import Nodes
from optimizer.model.preferences import STRONG_PREFERENCE
from optimizer.problem import Problem
from optimizer.slr.builder import Model


class OutageEnergy(SiteBlock):
    def __init__(self, model: Model, devices: Sequence[DeviceBlock], nodes: Nodes) -> None:
        super().__init__(model, "readiness")
        self._devices = devices
        self._lacking = self.variables("lacking", range(len(nodes.all) if nodes.outages else 0))

    def update(self, problem: Problem, nodes: Nodes) -> None:
        if not nodes.outages:
            return
        stores = [store for device in self._devices if (store := device.store(problem))]
        for t, step in enumerate(problem.steps):
            if problem.prepares_for_outage(t):
                self._keep_energy(problem, nodes, t)
            elif not step.islanded:
                self._expect_to_keep_energy(problem, nodes, t, stores)

    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        return {"later_energy": STRONG_PREFERENCE * nodes.expected(self._lacking)}

    def _keep_energy(self, problem: Problem, nodes: Nodes, t: int) -> None:
        hours, needed_kwh = problem.outage_need(t)
        for node in nodes.by_step[t]:
            energy = sum(device.outage_energy(problem, node, hours) for device in self._devices)
            self.require("energy", node.index, energy >= needed_kwh / self.base)

    def _expect_to_keep_energy(self, problem: Problem, nodes: Nodes, t: int, stores: list[Store]) -> None:
        """A later step will be firm in its turn. A plan that spent its energy would then have to buy it back."""
        needed = problem.outage_need(t)[1] / self.base
        if needed >= sum(store.when_full for store in stores):
            return  # a generator will have to run
        for node in nodes.by_step[t]:
            n = node.index
            stored = sum(store.expected[n] for store in stores)
            self.model.bound(self._lacking[n], 0, math.inf)
            self.require("later_energy", n, stored + self._lacking[n] >= needed)
