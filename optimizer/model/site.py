"""The model of a whole site, and the way back from a solution to a plan."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, Protocol

import numpy as np

from optimizer.model.battery import BatteryBlock
from optimizer.model.demand_charge import DemandChargeBlock
from optimizer.model.droop import Droop
from optimizer.model.flexible_load import FlexibleLoadBlock
from optimizer.model.generator import GeneratorBlock
from optimizer.model.grid import GridBlock
from optimizer.model.loads import LoadsBlock
from optimizer.model.nodes import Node, Nodes
from optimizer.model.pv import PvBlock
from optimizer.model.security import SecurityRows
from optimizer.model.tap_changer import TapChangerBlock
from optimizer.plan import Outcome, PlannedStep
from optimizer.problem import Problem
from optimizer.slr.builder import Data, Solution, Structure
from optimizer.slr.powerflow import PowerFlow
from optimizer.slr.program import Program
from optimizer.slr.search import Candidate


class _Block(Protocol):
    def update(self, data: Data, problem: Problem) -> None: ...


class SiteModel:
    """Built for one problem, and good for any later one that it `fits`."""

    def __init__(self, problem: Problem, nodes: Nodes) -> None:
        site, network = problem.site, problem.limits
        self._shape = site, problem.network, nodes.flows
        # In units of the site's own size and prices, one tuning of the solver serves every site.
        self._base_kva = max(site.dispatchable_kw, site.pv_kw) or network.nominal_load_kw
        numbers = {group[0].index: number for number, group in enumerate(nodes.by_command)}
        groups, origins = [numbers[node.leader] for node in nodes.flows], [node.origin for node in nodes.outages]
        model = Structure(network, self._base_kva, site.grid.bus, groups, origins)
        self._grid = GridBlock(model, site, nodes)
        droop = Droop(model, site.frequency, self._grid.deviation_hz)
        self._generators = {unit.name: GeneratorBlock(model, problem, nodes, unit, droop) for unit in site.generators}
        self._pvs = {pv.name: PvBlock(model, nodes, pv) for pv in site.pvs}
        self._taps = {tap.name: TapChangerBlock(model, nodes, tap) for tap in site.tap_changers}
        self._batteries = {b.name: BatteryBlock(model, problem, nodes, b, droop) for b in site.batteries}
        self._loads = LoadsBlock(model, problem, nodes)
        self._flexible = {load.name: FlexibleLoadBlock(model, nodes, load) for load in site.flexible_loads}
        self._simple_blocks: list[_Block] = [*self._pvs.values(), self._loads, *self._flexible.values()]
        peak = DemandChargeBlock(model, problem, nodes, self._grid.bought) if site.tariff.demand_charge_per_kw else None
        self._simple_blocks += [peak] if peak else []
        self._security = SecurityRows(model, nodes, self._generators, self._batteries, peak)
        self._compiled = model.compile()
        self.flow = PowerFlow(self._compiled.circuit, near_limits=site.can_shed)

    def fits(self, problem: Problem, nodes: Nodes) -> bool:
        return self._shape == (problem.site, problem.network, nodes.flows)

    def program(self, problem: Problem, nodes: Nodes, thorough: bool = False) -> Program:
        """`thorough` is for when a solution `wastes`."""
        data = Data(self._compiled, self.base_cost(problem))
        self._grid.update(data, problem, nodes)
        can_run = {name: block.update(data, problem, nodes) for name, block in self._generators.items()}
        for block in self._simple_blocks:
            block.update(data, problem)
        for tap in self._taps.values():
            tap.update(data, problem, nodes)
        for battery in self._batteries.values():
            battery.update(data, problem, nodes, thorough)
        self._security.update(data, problem, nodes, can_run)
        return data.program(
            load_shares=[problem.load_share(node.step, node.pv_state) for node in nodes.flows],
            weights=[nodes.expected_hours[node.origin] / problem.steps[0].hours for node in nodes.flows],
        )

    def wastes(self, nodes: Nodes, point: Candidate) -> bool:
        x = Solution(point.x)
        return any(battery.wastes(x, nodes) for battery in self._batteries.values())

    def planned_steps(self, problem: Problem, nodes: Nodes, point: Candidate) -> tuple[PlannedStep, ...]:
        x, vm = Solution(point.x), point.voltages.vm
        hz, exchanges = self._grid.frequencies_hz(x, nodes), self._grid.exchanges(x)
        devices: dict[str, Sequence[Mapping[str, Any]]] = {
            problem.site.grid.name: exchanges,
            **{name: unit.outcomes(x, nodes, hz, vm) for name, unit in self._generators.items()},
            **{name: block.outcomes(x, problem, nodes) for name, block in self._pvs.items()},
            **{name: [{"position": p} for p in block.positions(x, nodes)] for name, block in self._taps.items()},
            **{name: block.outcomes(x, nodes, hz, vm) for name, block in self._batteries.items()},
            **self._loads.outcomes(x, problem),
            **{name: block.outcomes(x, nodes) for name, block in self._flexible.items()},
        }
        expected_kwh = self._base_kva * np.array([[nodes.expected_hours[node.origin]] for node in nodes.flows])
        prices = (point.load_prices * self.base_cost(problem) / expected_kwh).tolist()
        vm_pu, va_deg = vm.tolist(), np.degrees(point.voltages.va).tolist()

        def outcomes(group: list[Node]) -> tuple[Outcome, ...]:
            return tuple(
                Outcome(
                    pv_state=node.pv_state,
                    probability=nodes.probabilities[node.origin],
                    frequency_hz=hz[node.index],
                    devices={name: series[node.index] for name, series in devices.items()},
                    vm_pu=tuple(vm_pu[node.index]),
                    va_deg=tuple(va_deg[node.index]),
                    price_per_kwh=tuple(prices[node.index]),
                )
                for node in group
            )

        return tuple(
            PlannedStep(step.time, step.minutes, step.islanded, outcomes(group), outcomes(nodes.outages_of(group)))
            for step, group in zip(problem.steps, nodes.by_step, strict=True)
        )

    def base_cost(self, problem: Problem) -> float:
        """What the first step would cost at the base power and a typical price."""
        import_price = fmean(abs(step.import_price) for step in problem.steps)
        price = fmean(
            [
                import_price,
                *(
                    abs(unit.cost_per_hour(unit.max_kw, 0) - unit.cost_per_hour(0, 0)) / unit.max_kw
                    for unit in problem.site.generators
                ),
            ]
        )
        return self._base_kva * problem.steps[0].hours * (price or 1.0)
