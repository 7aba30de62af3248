"""Wind or hydro: curtailed as PV is, but the same in every PV state other than the two extremes."""

from optimizer.model.nodes import Node
from optimizer.model.pv import PvBlock
from optimizer.problem import Problem


class RenewableBlock(PvBlock):
    def _rung(self, problem: Problem, node: Node) -> int:
        return problem.extreme_side(node.step, node.pv_state)
