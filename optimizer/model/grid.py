"""The grid tie: exchange and its price, and the voltage and frequency that the grid or an island sets."""

from config.devices.points import Values
from config.site.site import Site
from optimizer.model.nodes import Nodes
from optimizer.model.preferences import Target
from optimizer.problem import Problem
from optimizer.slr.builder import Data, Solution, Structure


class GridBlock:
    def __init__(self, model: Structure, site: Site, nodes: Nodes) -> None:
        self._grid, self._band, self._base = site.grid, site.frequency, model.base_kva
        self._bus = model.network.buses[model.network.bus_index[site.grid.bus]]
        self.bought, self._sold, self._q, self._vm = ([model.variable() for _ in nodes.flows] for _ in range(4))
        self._p = [bought - sold for bought, sold in zip(self.bought, self._sold, strict=True)]
        model.inject(site.grid.bus, self._p, self._q)
        model.hold_voltage(site.grid.bus, self._vm)
        # Frequency less nominal. With a command for each state, the references can always make it zero.
        low, high = self._band.min_hz - self._band.nominal_hz, self._band.max_hz - self._band.nominal_hz
        self.deviation_hz = {node.index: model.variable(low, high) for node in nodes.flows if node.droops}
        self._targets = Target(model, nodes, self._p), Target(model, nodes, self._q)
        for node in nodes.all:
            if node.export_pays_more:  # buying and selling at once would make money from nothing
                buying = model.binary()
                model.require(self.bought[node.index] <= self._grid.max_import_kw / self._base * buying)
                model.require(self._sold[node.index] <= self._grid.max_export_kw / self._base * (1 - buying))

    def update(self, data: Data, problem: Problem, nodes: Nodes) -> None:
        grid, base = self._grid, self._base
        for i, node in enumerate(nodes.flows):
            step, (least_kw, most_kw) = problem.steps[node.step], problem.exchange_range_kw(node.step)
            if step.islanded or i != node.origin:
                data.bound(self._vm[i], self._bus.min_pu, self._bus.max_pu)
                continue
            data.bound(self._vm[i], grid.voltage_pu, grid.voltage_pu)
            data.bound(self.bought[i], 0, most_kw / base)
            data.bound(self._sold[i], 0, -least_kw / base)
            data.bound(self._q[i], -grid.max_kvar / base, grid.max_kvar / base)
            data.charge(nodes.expected_hours[i] * base * step.import_price, self.bought[i])
            data.charge(-nodes.expected_hours[i] * base * step.export_price, self._sold[i])
        for t, step in enumerate(problem.steps):
            for target in self._targets if step.handover else ():
                target.aim(data, nodes, t, 0.0)

    def exchanges(self, x: Solution) -> list[Values]:
        return [
            {"kw": (x[bought] - x[sold]) * self._base, "kvar": x[q] * self._base}
            for bought, sold, q in zip(self.bought, self._sold, self._q, strict=True)
        ]

    def frequencies_hz(self, x: Solution, nodes: Nodes) -> list[float]:
        """The solver fixes only the differences between states: centre them on nominal, as far as the band allows."""
        band, frequencies = self._band, []
        solved = [x[self.deviation_hz[node.index]] if node.droops else 0.0 for node in nodes.all]
        for group in nodes.by_command:
            spread = [solved[node.index] for node in group]
            centre = band.nominal_hz - nodes.mean(group, solved)
            centre = min(max(centre, band.min_hz - min(spread)), band.max_hz - max(spread))
            frequencies += [centre + deviation for deviation in spread]
        return frequencies + [band.nominal_hz + x[self.deviation_hz[node.index]] for node in nodes.outages]
