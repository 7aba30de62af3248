"""A fuel tank. Its reserve is dear and never forbidden, so that a wrong gauge cannot stop a unit that is needed."""

import math
from collections.abc import Mapping
from statistics import fmean

from config.devices.fuel_tank import FuelTank
from config.devices.points import Values
from optimizer.model.block import DeviceBlock, Solved, Terms
from optimizer.model.fuel import convex_fuel_lines
from optimizer.model.nodes import Nodes
from optimizer.model.preferences import typical_step_cost
from optimizer.problem import Problem
from optimizer.slr.builder import Model

CLEAR_MARGIN = 1.1


class FuelTankBlock(DeviceBlock):
    def __init__(self, model: Model, tank: FuelTank, problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, tank)
        self._tank, self._units = tank, problem.site.drawing_on(tank)
        # Over the horizon, per kVA of the base.
        self._from_reserve = self.variable("from_reserve", 0, math.inf)

    def connect(self, devices: Mapping[str, DeviceBlock]) -> None:
        self._blocks = [devices[unit.name] for unit in self._units]

    def update(self, problem: Problem, nodes: Nodes) -> None:
        free = max(problem.state.of(self._tank).level - self._tank.reserve_level, 0) * self._tank.capacity
        burnt = sum(nodes.energy(block.fuel) for block in self._blocks)
        self.require("stock", 0, burnt <= free / self.base + self._from_reserve)

    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        price = min(self._least_price(problem), self._most_price(problem))
        return {"reserve": price * self.base / typical_step_cost(problem, self.base) * self._from_reserve}

    def planned(self, solved: Solved) -> list[Values]:
        """The level that is expected at the end of each step."""
        nodes, burnt = solved.nodes, [0.0] * len(solved.nodes.steps)
        for unit, block in zip(self._units, self._blocks, strict=True):
            for node, hours, planned in zip(nodes.all, nodes.expected_hours, block.planned(solved), strict=False):
                burnt[node.step] += hours * planned["on"] * unit.fuel_per_hour(planned["kw"])
        level = solved.problem.state.of(self._tank).level
        return [{"level": max(level - sum(burnt[: node.step + 1]) / self._tank.capacity, 0.0)} for node in nodes.flows]

    def _least_price(self, problem: Problem) -> float:
        """At which the reserve's fuel serves no lesser load, and replaces no import."""
        site = problem.site
        worths = [load.lost_load_cost_per_kwh or 0 for load in site.loads if not load.critical]
        worths += [load.shortfall_cost_per_kwh for load in site.flexible_loads]
        peak_per_kwh = site.tariff.demand_charge_per_kw / problem.steps[0].hours
        worths += [max(step.import_price, step.export_price) + peak_per_kwh for step in problem.steps]
        slopes = [per_kw for unit in self._units for _, per_kw in convex_fuel_lines(unit) if per_kw > 0]
        return CLEAR_MARGIN * max(0, *worths) / min(slopes, default=math.inf)

    def _most_price(self, problem: Problem) -> float:
        """At which a unit is still run for the critical load."""
        critical = [load for load in problem.site.loads if load.critical and load.sheddable]
        demands_kw = [fmean(problem.demand_kw(load, t) for t in range(len(problem.steps))) for load in critical]
        worth = sum(kw * (load.lost_load_cost_per_kwh or 0) for load, kw in zip(critical, demands_kw, strict=True))
        per_hour = max(unit.fuel_per_hour(max(unit.min_kw, sum(demands_kw))) for unit in self._units)
        return worth / per_hour / CLEAR_MARGIN if worth and per_hour > 0 else math.inf
