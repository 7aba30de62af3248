"""The grid connection: the exchange and its price, and the voltage that it holds."""

from config.devices.grid import Grid
from config.devices.points import Values
from optimizer.model.block import DeviceBlock, Solved, Terms
from optimizer.model.nodes import Nodes
from optimizer.model.preferences import STRONG_PREFERENCE, Target
from optimizer.problem import Problem
from optimizer.slr.builder import Model


class GridBlock(DeviceBlock):
    def __init__(self, model: Model, grid: Grid, problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, grid)
        self._grid = grid
        bus, flows = model.network.buses[model.network.bus_index[grid.bus]], range(len(nodes.flows))
        self.bought = self.variables("bought", flows)
        self._sold = self.variables("sold", flows)
        self._q = self.variables("q", flows)
        self._vm = self.variables("vm", flows, bus.min_pu, bus.max_pu)
        p = [bought - sold for bought, sold in zip(self.bought, self._sold, strict=True)]
        model.inject(grid.bus, p, self._q)
        model.hold_voltage(grid.bus, self._vm)
        self._handover = Target(self, "handover_p", nodes, p), Target(self, "handover_q", nodes, self._q)
        self._buy_or_sell([node.index for node in nodes.all if node.export_pays_more])

    def update(self, problem: Problem, nodes: Nodes) -> None:
        model, most_q = self.model, self._grid.max_kvar / self.base
        for t, step in enumerate(problem.steps):
            least_kw, most_kw = problem.exchange_range_kw(t)
            for node in () if step.islanded else nodes.by_step[t]:
                model.fix(self._vm[node.index], self._grid.voltage_pu)
                model.bound(self.bought[node.index], 0, most_kw / self.base)
                model.bound(self._sold[node.index], 0, -least_kw / self.base)
                model.bound(self._q[node.index], -most_q, most_q)
            for target in self._handover if step.handover else ():
                target.aim(nodes, t, 0.0)

    def costs(self, problem: Problem, nodes: Nodes) -> Terms:
        import_prices = [0 if step.islanded else step.import_price for step in problem.steps]
        export_prices = [0 if step.islanded else step.export_price for step in problem.steps]
        return {
            "import": self.base * nodes.energy(self.bought, import_prices),
            "export": -self.base * nodes.energy(self._sold, export_prices),
        }

    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        return {"handover": STRONG_PREFERENCE * sum(target.missed for target in self._handover)}

    def planned(self, solved: Solved) -> list[Values]:
        x = solved.x
        return [
            {"kw": (x[bought] - x[sold]) * self.base, "kvar": x[q] * self.base}
            for bought, sold, q in zip(self.bought, self._sold, self._q, strict=True)
        ]

    def _buy_or_sell(self, where: list[int]) -> None:
        """Where export pays more, doing both at once would make money from nothing."""
        most_bought, most_sold = self._grid.max_import_kw / self.base, self._grid.max_export_kw / self.base
        for n, buying in zip(where, self.binaries("buying", where), strict=True):
            self.require("buy_only", n, self.bought[n] <= most_bought * buying)
            self.require("sell_only", n, self._sold[n] <= most_sold * (1 - buying))
