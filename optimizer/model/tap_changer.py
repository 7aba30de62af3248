"""A tap changer: whole positions, limited travel and a cost for each change."""

from config.devices.points import Values
from config.devices.tap_changer import TapChanger
from optimizer.model.block import DeviceBlock, Solved, Terms
from optimizer.model.nodes import Nodes
from optimizer.model.positions import Positions
from optimizer.pins import pinned_tap
from optimizer.problem import Problem
from optimizer.slr.builder import Model


class TapChangerBlock(DeviceBlock):
    def __init__(self, model: Model, tap: TapChanger, problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, tap)
        self._tap = tap
        self._positions = Positions(self, problem, nodes, tap.min_position, tap.max_position)
        changes = [tap.step_pct / 100 * position for position in self._positions.by_node]
        model.change_ratio(tap.branches(model.network), changes)

    def update(self, problem: Problem, nodes: Nodes) -> None:
        travel = [problem.tap_travel(self._tap, t) for t in nodes.steps]
        self._positions.start_from(problem.state.of(self._tap).position, nodes, travel)
        for t, position in pinned_tap(problem, self._tap):
            self._positions.fix(nodes, t, position)

    def costs(self, problem: Problem, nodes: Nodes) -> Terms:
        return {"changes": self._tap.cost_per_change * self._positions.expected_moves(problem, nodes)}

    def planned(self, solved: Solved) -> list[Values]:
        return [{"position": round(solved.x[self._positions.by_node[node.origin]])} for node in solved.nodes.flows]
