"""What an island needs of its units together: one to form it, spinning reserve, and shares where no droop sets them."""

from collections.abc import Sequence
from itertools import combinations, product

from optimizer.model.block import DeviceBlock, SiteBlock
from optimizer.model.nodes import Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Expression, Model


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


class LoadSharing(SiteBlock):
    """Isochronous units carry equal shares of their ratings. So do the kvar of those that hold one bus's voltage."""

    def __init__(self, model: Model, devices: Sequence[DeviceBlock]) -> None:
        super().__init__(model, "load_sharing")
        self._pairs = list(combinations((device.former for device in devices if device.former), 2))

    def update(self, problem: Problem, nodes: Nodes) -> None:
        islanded = [node for node in nodes.flows if node.is_outage or problem.steps[node.step].islanded]
        for (one, other), node in product(self._pairs, islanded):
            n, units = node.index, (one.unit, other.unit)
            index, stopped = (one.unit.name, other.unit.name, n), 2 - one.running(node.step) - other.running(node.step)
            if all(unit.isochronous for unit in units):
                gap = one.p[n] / one.unit.max_kw - other.p[n] / other.unit.max_kw
                widest = max(max(1, -unit.min_kw / unit.max_kw) for unit in units)
                self._equal("kw", index, self.base * gap, widest * stopped)
            if all(unit.holds_voltage for unit in units) and one.unit.bus == other.unit.bus:
                gap = one.q[n] / one.unit.max_kvar - other.q[n] / other.unit.max_kvar
                widest = max(max(1, -unit.min_kvar / unit.max_kvar) for unit in units)
                self._equal("kvar", index, self.base * gap, widest * stopped)

    def _equal(self, name: str, index: tuple[str, str, int], gap: Expression, allowed: Expression) -> None:
        self.require(f"{name}_not_ahead", index, gap <= allowed)
        self.require(f"{name}_not_behind", index, -gap <= allowed)
