"""What an island needs of its units together: one to form it, spinning reserve, and shares where no droop sets them."""

import math
from collections.abc import Sequence
from itertools import combinations, product

from optimizer.model.block import DeviceBlock, Former, SiteBlock, Terms
from optimizer.model.nodes import Node, Nodes
from optimizer.model.preferences import STRONG_PREFERENCE
from optimizer.problem import Problem
from optimizer.slr.builder import Expression, Model


class IslandFormer(SiteBlock):
    def __init__(self, model: Model, devices: Sequence[DeviceBlock], nodes: Nodes) -> None:
        super().__init__(model, "island")
        self._formers = [(device, device.former) for device in devices if device.former]
        self._lacking = self.variables("lacking", nodes.steps)

    def update(self, problem: Problem, nodes: Nodes) -> None:
        if any(not former.on for _, former in self._formers):
            return
        awaits_a_start = problem.seeks_readiness and not any(device.can_run(problem, 0) for device, _ in self._formers)
        for t, step in enumerate(problem.steps):
            # With no unit able to form the island the model stays solvable, and the verifier names the reason.
            able = [former.on[t] for device, former in self._formers if device.can_run(problem, t)]
            if step.islanded or problem.prepares_for_outage(t):
                self.require("former", t, sum(able) >= 1)
            elif awaits_a_start and able:
                self.model.bound(self._lacking[t], 0, 1)
                self.require("former_soon", t, sum(able) + self._lacking[t] >= 1)

    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        """No firm step can have a unit that is slow to start, so readiness alone would never start it."""
        return {"former_soon": STRONG_PREFERENCE * sum(self._lacking)} if problem.seeks_readiness else {}


class IslandReserve(SiteBlock):
    def __init__(self, model: Model, devices: Sequence[DeviceBlock], problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, "reserve")
        self._formers = [(device, device.former) for device in devices if device.former]
        self._hours = problem.site.margins.reserve_minutes / 60
        # What each forming battery counts for.
        stores = (d.name for d, _ in self._formers if self._hours and d.spare_energy(problem, nodes.all[0]) is not None)
        cases = [(name, node.index) for name in stores for node in nodes.all]
        self._backed = dict(zip(cases, self.variables("backed", cases, 0, math.inf), strict=True))

    def update(self, problem: Problem, nodes: Nodes) -> None:
        for node in nodes.all:
            reserve_kw = problem.reserve_kw(node.step) * problem.steps[node.step].islanded
            if reserve_kw or problem.backs_up_renewables(node.step):
                self._back(problem, node)
            if reserve_kw:
                self.require("spinning", node.index, sum(self.rooms(node).values()) >= reserve_kw / self.base)

    def rooms(self, node: Node) -> dict[str, Expression]:
        """What each former counts for in a reserve."""
        return {d.name: self._backed.get((d.name, node.index), self._below_rating(f, node)) for d, f in self._formers}

    def _below_rating(self, former: Former, node: Node) -> Expression:
        return former.unit.max_kw / self.base * former.running(node.step) - former.p[node.index]

    def _back(self, problem: Problem, node: Node) -> None:
        for device, former in self._formers:
            if (case := (device.name, node.index)) in self._backed:
                backed = self._backed[case]
                self.require("backed_by_power", case, backed <= self._below_rating(former, node))
                self.require("backed_by_energy", case, self._hours * backed <= device.spare_energy(problem, node))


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
