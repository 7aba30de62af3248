"""The model of a whole site, and the way back from a solution to a plan."""

from statistics import fmean

import numpy as np

from optimizer.model.generator import GeneratorBlock
from optimizer.model.grid import GridBlock
from optimizer.model.nodes import Nodes
from optimizer.model.pv import PvBlock
from optimizer.model.tap_changer import TapChangerBlock
from optimizer.plan import Outcome, PlannedStep
from optimizer.problem import Problem
from optimizer.slr.builder import Data, Solution, Structure
from optimizer.slr.powerflow import PowerFlow
from optimizer.slr.program import Program
from optimizer.slr.search import Point


class SiteModel:
    """Built for one problem, and good for any later one that it `fits`."""

    def __init__(self, problem: Problem, nodes: Nodes) -> None:
        site, network = problem.site, problem.network
        self._shape = site, network, nodes.all
        # In units of the site's own size and prices, one tuning of the solver serves every site.
        sizes = sum(unit.max_kw for unit in site.generators), sum(pv.rated_kw for pv in site.pvs)
        self._base_kva = max(sizes) or network.nominal_load_kw
        groups = [number for number, group in enumerate(nodes.by_command) for _ in group]
        model = Structure(network, self._base_kva, site.grid.bus, groups)
        self._grid = GridBlock(model, site, nodes)
        self._generators = {
            unit.name: GeneratorBlock(model, problem, nodes, unit, self._grid.deviation_hz) for unit in site.generators
        }
        self._pvs = {pv.name: PvBlock(model, site, nodes, pv) for pv in site.pvs}
        self._taps = {tap.name: TapChangerBlock(model, nodes, tap) for tap in site.tap_changers}
        self._compiled = model.compile()
        self.flow = PowerFlow(self._compiled.circuit)

    def fits(self, problem: Problem, nodes: Nodes) -> bool:
        return self._shape == (problem.site, problem.network, nodes.all)

    def program(self, problem: Problem, nodes: Nodes) -> Program:
        data = Data(self._compiled, self.base_cost(problem))
        self._grid.update(data, problem, nodes)
        can_run = [(block, block.update(data, problem, nodes)) for block in self._generators.values()]
        for pv in self._pvs.values():
            pv.update(data, problem)
        for tap in self._taps.values():
            tap.update(data, problem, nodes)
        for t, step in enumerate(problem.steps):
            # With no unit able to form the island the model stays solvable, and the verifier names the reason.
            if step.islanded and (formers := [block.on[t] for block, able in can_run if able[t]]):
                data.require(sum(formers) >= 1)
        return data.program(
            load_shares=[problem.steps[node.step].load_kw / problem.network.nominal_load_kw for node in nodes.all],
            weights=[hours / problem.steps[0].hours for hours in nodes.expected_hours],
        )

    def planned_steps(self, problem: Problem, nodes: Nodes, point: Point) -> tuple[PlannedStep, ...]:
        x, voltages = Solution(point.x), point.voltages
        frequencies, exchanges = self._grid.frequencies_hz(x, nodes), self._grid.exchanges(x)
        generators = {
            name: unit.outcomes(x, nodes, frequencies, voltages.vm) for name, unit in self._generators.items()
        }
        pvs = {name: block.outcomes(x, problem) for name, block in self._pvs.items()}
        taps = {name: block.positions(x) for name, block in self._taps.items()}
        expected_kwh = self._base_kva * np.array(nodes.expected_hours)[:, None]
        prices = (point.load_prices * self.base_cost(problem) / expected_kwh).tolist()
        vm_pu, va_deg = voltages.vm.tolist(), np.degrees(voltages.va).tolist()
        outcomes = [
            Outcome(
                pv_state=node.pv_state,
                probability=nodes.probabilities[i],
                frequency_hz=frequencies[i],
                grid=exchanges[i],
                generators={name: values[i] for name, values in generators.items()},
                pv={name: values[i] for name, values in pvs.items()},
                taps={name: values[i] for name, values in taps.items()},
                vm_pu=tuple(vm_pu[i]),
                va_deg=tuple(va_deg[i]),
                price_per_kwh=tuple(prices[i]),
            )
            for i, node in enumerate(nodes.all)
        ]
        return tuple(
            PlannedStep(step.time, step.minutes, step.islanded, tuple(outcomes[node.index] for node in group))
            for step, group in zip(problem.steps, nodes.by_step, strict=True)
        )

    def base_cost(self, problem: Problem) -> float:
        """What the first step would cost at the base power and a typical price."""
        import_price = fmean(abs(step.import_price) for step in problem.steps)
        price = fmean([import_price, *(abs(unit.cost_per_kwh) for unit in problem.site.generators)])
        return self._base_kva * problem.steps[0].hours * (price or 1.0)
