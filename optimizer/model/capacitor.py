"""A capacitor bank: whole stages of shunt susceptance, and a cost for each switching."""

from config.devices.capacitor import Capacitor
from config.devices.points import Values
from optimizer.model.block import DeviceBlock, Solved, Terms
from optimizer.model.nodes import Nodes
from optimizer.model.positions import Positions
from optimizer.pins import pinned_capacitor
from optimizer.problem import Problem
from optimizer.slr.builder import Model


class CapacitorBlock(DeviceBlock):
    def __init__(self, model: Model, bank: Capacitor, problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, bank)
        self._bank = bank
        self._stages = Positions(self, problem, nodes, 0, bank.stages)
        model.add_susceptance(bank.bus, [bank.kvar_per_stage / self.base * stages for stages in self._stages.by_node])

    def update(self, problem: Problem, nodes: Nodes) -> None:
        measured = problem.state.of(self._bank).stages_on
        self._stages.start_from(measured, nodes, [self._bank.stages for _ in nodes.steps])
        for t, stages in pinned_capacitor(problem, self._bank):
            self._stages.fix(nodes, t, stages)

    def costs(self, problem: Problem, nodes: Nodes) -> Terms:
        return {"switchings": self._bank.cost_per_switching * self._stages.expected_moves(problem, nodes)}

    def planned(self, solved: Solved) -> list[Values]:
        stages = [round(solved.x[self._stages.by_node[node.origin]]) for node in solved.nodes.flows]
        vm_pu = solved.vm_pu[:, solved.problem.network.bus_index[self._bank.bus]].tolist()
        return [{"stages_on": on, "kvar": self._bank.kvar_at(on, vm)} for on, vm in zip(stages, vm_pu, strict=True)]
