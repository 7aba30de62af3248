"""The value of stored energy: cuts at the end of the horizon, and a guide for its first step."""

import math
from collections.abc import Sequence

from optimizer.energy_value import PIECES, Curve
from optimizer.model.battery import BatteryBlock
from optimizer.model.block import DeviceBlock, SiteBlock, Terms
from optimizer.model.nodes import Nodes
from optimizer.model.preferences import typical_step_cost
from optimizer.problem import Problem
from optimizer.slr.builder import Block, Expression, Model, weighted_sum


class Worth:
    """Of an energy, by a curve. Its prices fall, so the plan fills its pieces in their order."""

    def __init__(self, block: Block, name: str) -> None:
        self._block, self._name = block, name
        self._pieces = block.variables(name, range(PIECES))

    def update(self, curve: Curve, energy: Expression) -> None:
        for piece in self._pieces:
            self._block.model.bound(piece, 0, curve.piece_kwh / self._block.base)
        self._block.require(f"{self._name}_within", 0, sum(self._pieces) <= energy)

    def money(self, curve: Curve) -> Expression:
        return self._block.base * weighted_sum(curve.prices, self._pieces)


class EndOfHorizon(SiteBlock):
    def __init__(self, model: Model, devices: Sequence[DeviceBlock], problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, "end_value")
        self._batteries = [device for device in devices if isinstance(device, BatteryBlock)]
        last = nodes.by_step[-1] if problem.energy_value else []
        self._worths = {node: Worth(self, f"stored_{node.pv_state}") for node in last}

    def update(self, problem: Problem, nodes: Nodes) -> None:
        if end := problem.end_value:
            free = [battery for battery in self._batteries if battery.name not in problem.state.held]
            for node, worth in self._worths.items():
                worth.update(end.stored[node.pv_state], sum(battery.spare_energy(problem, node) for battery in free))

    def costs(self, problem: Problem, nodes: Nodes) -> Terms:
        if not (end := problem.end_value):
            return {}
        gains = []
        for node, worth in self._worths.items():
            curve = end.stored[node.pv_state]
            gains.append(nodes.probabilities[node.index] * (worth.money(curve) - curve.worth(problem.deliverable_kwh)))
        return {"stored_value": -sum(gains)}


class FirstStepGuide(SiteBlock):
    """Later steps know only the expected charge in each PV state, and nothing of the load's spread."""

    def __init__(self, model: Model, devices: Sequence[DeviceBlock], problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, "guide")
        self._first = nodes.by_step[0] if problem.energy_value else []
        indices = [node.index for node in self._first]
        self._battery_aim, self._supply_aim = self.variables("battery", indices), self.variables("supply", indices)
        self._misses = {name: self.variables(f"{name}_miss", indices, 0, math.inf) for name in ("battery", "supply")}
        batteries = [device for device in devices if isinstance(device, BatteryBlock)]
        others = [device for device in devices if not isinstance(device, BatteryBlock)]
        for n in indices:
            given = sum(battery.given[n] - battery.taken[n] for battery in batteries)
            supply = sum(device.bought[n] - device.exported[n] for device in others if device.bought)
            supply += sum(device.given[n] for device in others if device.given)
            self._measure_miss("battery", n, given - self._battery_aim[n])
            self._measure_miss("supply", n, supply - self._supply_aim[n])

    def update(self, problem: Problem, nodes: Nodes) -> None:
        for node, battery, supply in zip(self._first, self._battery_aim, self._supply_aim, strict=True):
            aim = problem.guide and problem.guide.aims[node.pv_state]
            self.model.bound(battery, *(kw / self.base for kw in (aim.battery_kw if aim else (-math.inf, math.inf))))
            self.model.bound(supply, *(kw / self.base for kw in (aim.supply_kw if aim else (-math.inf, math.inf))))

    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        if not problem.guide:
            return {}
        weight = problem.guide.price * self.base / typical_step_cost(problem, self.base)
        return {name: weight * nodes.energy(misses) for name, misses in self._misses.items()}

    def _measure_miss(self, name: str, n: int, error: Expression) -> None:
        self.require(f"{name}_above", n, error <= self._misses[name][n])
        self.require(f"{name}_below", n, -error <= self._misses[name][n])
