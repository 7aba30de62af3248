"""Wind or hydro: curtailed as PV is, but the same in every PV state other than the two extremes."""

from optimizer.model.block import Terms
from optimizer.model.nodes import Node, Nodes
from optimizer.model.pv import PvBlock
from optimizer.needs import EARLY_PREFERENCE
from optimizer.problem import Problem


class RenewableBlock(PvBlock):
    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        """A battery is filled from the wind that blows, and not from that which is forecast."""
        weights = [
            EARLY_PREFERENCE / problem.steps[0].hours / (1 + minutes / 60) for minutes in problem.offsets_minutes
        ]
        return super().preferences(problem, nodes) | {"soon": -nodes.energy(self.given, weights)}

    def _rung(self, problem: Problem, node: Node) -> int:
        return problem.extreme_side(node.step, node.pv_state)
