"""A grid connection: the exchange and its price, and the voltage that it holds."""

import math

from config.devices.grid import Grid
from config.devices.points import Values
from optimizer.model.block import DeviceBlock, Solved, Terms
from optimizer.model.nodes import Nodes
from optimizer.model.preferences import STRONG_PREFERENCE, Target, typical_step_cost
from optimizer.model.slack import HeldVoltage
from optimizer.model.strain import harm, strained_nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Expression, Model, Variable, weighted_sum

# In units of a typical step's cost: far above any price, and below a violation.
EXPORT_LIMIT_PREFERENCE = 20.0
# Above the reluctance to give kvar, and below any price: no energy is bought to mend a power factor.
POWER_FACTOR_PREFERENCE = 0.02


class GridBlock(DeviceBlock):
    def __init__(self, model: Model, grid: Grid, problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, grid)
        self._grid = grid
        flows = range(len(nodes.flows))
        self.bought = self.variables("bought", flows)
        self._sold = self.variables("sold", flows)
        self._q = self.variables("q", flows)
        # Exports beyond a limit that is given up: the sun's own surplus, and any more.
        self._surplus = self.variables("surplus", () if problem.export_limited else flows)
        self._further = self.variables("further", () if problem.export_limited else flows)
        self.exported = list(self._sold)
        for n, (surplus, further) in enumerate(zip(self._surplus, self._further, strict=True)):
            self.exported[n] += surplus + further
        p = [bought - exported for bought, exported in zip(self.bought, self.exported, strict=True)]
        # Where its limits may give: the power and the kvar beyond them.
        self._strained = [node.index for node in strained_nodes(problem, nodes)]
        self._over = {
            name: self.variables(f"over_{name}", self._strained) for name in ("import", "export", "given", "taken")
        }
        q: list[Expression] = list(self._q)
        for i, n in enumerate(self._strained):
            p[n] += self._over["import"][i] - self._over["export"][i]
            q[n] += self._over["given"][i] - self._over["taken"][i]
        model.inject(grid.bus, p, q)
        self._voltage = HeldVoltage(self, grid.bus, nodes)
        self._handover = Target(self, "handover_p", nodes, p), Target(self, "handover_q", nodes, q)
        self._beyond_power_factor = self._keep_power_factor(problem.state.min_power_factor, nodes)
        self._buy_or_sell([node.index for node in nodes.all if node.export_pays_more])

    def update(self, problem: Problem, nodes: Nodes) -> None:
        model, most_q = self.model, self._grid.max_kvar / self.base
        closed_steps = [t for t in nodes.steps if self._grid in problem.closed_grids(t)]
        self._voltage.update(problem, nodes)
        for t in closed_steps:
            least_kw, most_kw = problem.grid_ranges_kw(t)[self.name]
            for node in nodes.by_step[t]:
                model.fix(self._voltage.vm[node.index], self._grid.voltage_pu)
                model.bound(self.bought[node.index], 0, most_kw / self.base)
                model.bound(self._sold[node.index], 0, -least_kw / self.base)
                model.bound(self._q[node.index], -most_q, most_q)
                if not problem.export_limited:
                    model.bound(self._surplus[node.index], 0, problem.surplus_kw(t, node.pv_state) / self.base)
                    model.bound(self._further[node.index], 0, math.inf)
            for target in self._handover if problem.steps[t].handover else ():
                target.aim(nodes, t, 0.0)
        for n, *overs in zip(self._strained, *self._over.values(), strict=True):
            connected = nodes.flows[n].step in closed_steps and not nodes.flows[n].is_outage
            for over in overs if connected else ():
                model.bound(over, 0, math.inf)

    def costs(self, problem: Problem, nodes: Nodes) -> Terms:
        import_prices = [0 if step.islanded else step.import_price for step in problem.steps]
        export_prices = [0 if step.islanded else step.export_price for step in problem.steps]
        return {
            "import": self.base * nodes.energy(self.bought, import_prices),
            "export": -self.base * nodes.energy(self.exported, export_prices),
        }

    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        terms = {"handover": STRONG_PREFERENCE * sum(target.missed for target in self._handover)}
        terms["nominal_voltage"] = self._voltage.preference(nodes)
        terms["harm"] = sum(harm(problem, nodes, overs) for overs in self._over.values())
        if self._beyond_power_factor:
            terms["power_factor"] = POWER_FACTOR_PREFERENCE * nodes.expected(self._beyond_power_factor)
        if not problem.export_limited:
            terms["export_limit"] = self._beyond_export_limit(problem, nodes)
        return terms

    def planned(self, solved: Solved) -> list[Values]:
        x = solved.x
        p = [x[bought] - x[sold] for bought, sold in zip(self.bought, self._sold, strict=True)]
        for n, (surplus, further) in enumerate(zip(self._surplus, self._further, strict=True)):
            p[n] -= x[surplus] + x[further]
        q = [x[variable] for variable in self._q]
        for i, n in enumerate(self._strained):
            p[n] += x[self._over["import"][i]] - x[self._over["export"][i]]
            q[n] += x[self._over["given"][i]] - x[self._over["taken"][i]]
        return [{"kw": kw * self.base, "kvar": kvar * self.base} for kw, kvar in zip(p, q, strict=True)]

    def _beyond_export_limit(self, problem: Problem, nodes: Nodes) -> Expression:
        """It earns nothing, and a firm step's every state counts as certain, or a limit would stay open for a rare one.

        What is not the sun's own surplus counts twice, or a battery would discharge into the grid to make room.
        """
        per_price, weights = self.base / typical_step_cost(problem, self.base), []
        for node in nodes.all:
            step = problem.steps[node.step]
            hours = step.hours if problem.is_firm(node.step) else nodes.expected_hours[node.index]
            per_hour = EXPORT_LIMIT_PREFERENCE / problem.steps[0].hours + max(step.export_price, 0) * per_price
            weights.append(hours * per_hour)
        return weighted_sum(weights, self._surplus) + 2 * weighted_sum(weights, self._further)

    def _keep_power_factor(self, least: float | None, nodes: Nodes) -> list[Variable]:
        """Returns the kvar beyond it, node by node."""
        if least is None:
            return []
        beyond = self.variables("beyond_power_factor", range(len(nodes.all)), 0, math.inf)
        for n, excess in enumerate(beyond):
            allowed = math.tan(math.acos(least)) * (self.bought[n] + self.exported[n]) + excess
            self.require("lagging", n, self._q[n] <= allowed)
            self.require("leading", n, -self._q[n] <= allowed)
        return beyond

    def _buy_or_sell(self, where: list[int]) -> None:
        """Where export pays more, doing both at once would make money from nothing."""
        most_bought, most_sold = self._grid.max_import_kw / self.base, self._grid.max_export_kw / self.base
        for n, buying in zip(where, self.binaries("buying", where), strict=True):
            self.require("buy_only", n, self.bought[n] <= most_bought * buying)
            self.require("sell_only", n, self._sold[n] <= most_sold * (1 - buying))
