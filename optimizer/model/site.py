"""The model of a whole site, as docs/formulation.md states it, and the way back from a solution to a plan."""

import numpy as np

from optimizer.kinds import classes_by_kind
from optimizer.model.backup import RenewableBackup
from optimizer.model.battery_permits import BatteryPermits
from optimizer.model.block import DeviceBlock, SiteBlock, Solved
from optimizer.model.demand_charge import DemandCharge
from optimizer.model.droop import DroopLaws
from optimizer.model.island import IslandFormer, IslandReserve, LoadSharing
from optimizer.model.nodes import Node, Nodes
from optimizer.model.preferences import typical_step_cost
from optimizer.model.readiness import OutageEnergy
from optimizer.model.shedding import SheddingOrder
from optimizer.model.slack import GridPhases, OffGridVoltage, reference_buses
from optimizer.model.stored_energy import EndOfHorizon, FirstStepGuide
from optimizer.model.strain import NetworkStrain
from optimizer.model.ties import EvenSharing
from optimizer.plan import Outcome, PlannedStep
from optimizer.problem import Problem
from optimizer.slr.builder import Expression, Model
from optimizer.slr.powerflow import PowerFlow
from optimizer.slr.program import Program
from optimizer.slr.search import Candidate

BLOCKS = classes_by_kind("optimizer.model", "Block")


class SiteModel:
    """Built for one problem, and good for any later one that it `fits`."""

    def __init__(self, problem: Problem, nodes: Nodes) -> None:
        site = problem.site
        self._shape = _shape(problem, nodes)
        self.model = model = _empty_model(problem, nodes)

        devices: list[DeviceBlock] = [
            BLOCKS[device.kind](model, device, problem, nodes) for device in site.devices if device.plan_key
        ]
        by_name = {device.name: device for device in devices}
        for device in devices:
            device.connect(by_name)
        droop = DroopLaws(model, devices, site.frequency, nodes)
        reserve = IslandReserve(model, devices, problem, nodes)
        rules: list[SiteBlock] = [
            GridPhases(model, site, nodes) if site.grids else OffGridVoltage(model, site, nodes),
            droop,
            IslandFormer(model, devices, nodes),
            reserve,
            RenewableBackup(model, devices, reserve, problem, nodes),
            LoadSharing(model, devices),
            BatteryPermits(model, devices, problem, nodes),
            SheddingOrder(model, devices),
            DemandCharge(model, devices, problem, nodes),
            OutageEnergy(model, devices, nodes),
            EndOfHorizon(model, devices, problem, nodes),
            FirstStepGuide(model, devices, problem, nodes),
            NetworkStrain(model, problem, nodes),
            EvenSharing(model, devices, nodes),
        ]
        self.flow = PowerFlow(model.compile())

        self._devices, self._droop, self._blocks = devices, droop, [*devices, *rules]

    def fits(self, problem: Problem, nodes: Nodes) -> bool:
        return self._shape == _shape(problem, nodes)

    def program(self, problem: Problem, nodes: Nodes, thorough: bool = False) -> Program:
        """`thorough` is for when a solution `wastes`."""
        self.model.begin_cycle()
        for block in self._blocks:
            block.update(problem, nodes)
        self._set_objective(problem, nodes)
        load_shares = [problem.load_share(node.step, node.pv_state) for node in nodes.flows]
        weights = [nodes.expected_hours[node.origin] / problem.steps[0].hours for node in nodes.flows]
        return self.model.program(load_shares, weights, thorough)

    def _set_objective(self, problem: Problem, nodes: Nodes) -> None:
        """Expected cost plus preferences, each term under its block's name and its own."""
        costs: dict[tuple[str, ...], Expression] = {}
        preferences: dict[tuple[str, ...], Expression] = {}
        for block in self._blocks:
            costs |= {(*block.path, name): term for name, term in block.costs(problem, nodes).items()}
            preferences |= {(*block.path, name): term for name, term in block.preferences(problem, nodes).items()}
        self.model.minimise(costs, preferences, self.base_cost(problem))

    def base_cost(self, problem: Problem) -> float:
        return typical_step_cost(problem, self.model.base_kva)

    def wastes(self, point: Candidate) -> bool:
        x = self.model.solution(point.x)
        return any(block.wastes(x) for block in self._devices)

    def planned_steps(self, problem: Problem, nodes: Nodes, point: Candidate) -> tuple[PlannedStep, ...]:
        x = self.model.solution(point.x)
        solved = Solved(problem, nodes, x, self._droop.frequencies_hz(x, nodes), point.voltages.vm)
        planned = {block.name: block.planned(solved) for block in self._devices}
        expected_kwh = self.model.base_kva * np.array([[nodes.expected_hours[node.origin]] for node in nodes.flows])
        prices = (point.load_prices * self.base_cost(problem) / expected_kwh).tolist()
        vm_pu, va_deg = point.voltages.vm.tolist(), np.degrees(point.voltages.va).tolist()

        def outcomes(group: list[Node]) -> tuple[Outcome, ...]:
            return tuple(
                Outcome(
                    pv_state=node.pv_state,
                    probability=nodes.probabilities[node.origin],
                    frequency_hz=solved.hz[node.index],
                    devices={name: series[node.index] for name, series in planned.items()},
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


def _shape(problem: Problem, nodes: Nodes) -> tuple[object, ...]:
    limits = problem.export_limited, problem.limits_give_from, problem.state.min_power_factor
    return problem.site, problem.network, limits, nodes.flows, problem.energy_value is None


def _empty_model(problem: Problem, nodes: Nodes) -> Model:
    """The network, with a power flow at every node."""
    # In units of the site's own size and prices, one tuning of the solver serves every site.
    base_kva = problem.size_kva
    numbers = {group[0].index: number for number, group in enumerate(nodes.by_command)}
    groups = [numbers[node.leader] for node in nodes.flows]
    origins = [node.origin for node in nodes.outages]
    steps = [node.step for node in nodes.flows]
    return Model(problem.limits, base_kva, reference_buses(problem.site, problem.network), steps, groups, origins)
