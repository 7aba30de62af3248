"""What an island needs of its units together: one to form it, and spinning reserve."""

from collections.abc import Sequence

from optimizer.model.block import DeviceBlock, SiteBlock
from optimizer.model.nodes import Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Model


class IslandFormer(SiteBlock):
    def __init__(self, model: Model, devices: Sequence[DeviceBlock]) -> None:
        super().__init__(model, "island")
        self._formers = [(device, device.former) for device in devices if device.former]

    def update(self, problem: Problem, nodes: Nodes) -> None:
        if any(not former.on for _, former in self._formers):
            return
        for t, step in enumerate(problem.steps):
            if step.islanded or problem.prepares_for_outage(t):
                # With no unit able to form the island the model stays solvable, and the verifier names the reason.
                able = [former.on[t] for device, former in self._formers if device.can_run(problem, t)]
                self.require("former", t, sum(able) >= 1)


class IslandReserve(SiteBlock):
    def __init__(self, model: Model, devices: Sequence[DeviceBlock]) -> None:
        super().__init__(model, "reserve")
        self._formers = [device.former for device in devices if device.former]

    def update(self, problem: Problem, nodes: Nodes) -> None:
        for t, step in enumerate(problem.steps):
            if not (step.islanded and problem.reserve_kw(t)):
                continue
            for node in nodes.by_step[t]:
                room = sum(f.unit.max_kw / self.base * f.running(t) - f.p[node.index] for f in self._formers)
                self.require("spinning", node.index, room >= problem.reserve_kw(t) / self.base)
