"""The charge on each billing period's highest import."""

import math
from collections.abc import Sequence

from optimizer.model.nodes import Node, Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Data, Structure, Terms, Variable


class DemandChargeBlock:
    """A peak is paid for once it has happened in any state, so the plan is charged for its worst.

    What a rare state adds to it is charged by its chance, or the plan would start a unit against an unlikely cloud.
    """

    def __init__(self, model: Structure, problem: Problem, nodes: Nodes, bought: Sequence[Variable]) -> None:
        self._base, self._bought = model.base_kva, bought
        # The peak so far in the step's billing period, at its end.
        self._peaks = [model.variable(0, math.inf) for _ in nodes.by_step]
        self._beyond = {node: model.variable() for node in nodes.all if problem.is_firm(node.step)}
        for node in nodes.all:
            model.require(bought[node.index] <= self._peaks[node.step] + self._beyond.get(node, 0))

    def room(self, node: Node) -> Terms:
        """What more could be imported with no new peak."""
        return [(1.0, self._peaks[node.step]), (-1.0, self._bought[node.index])]

    def update(self, data: Data, problem: Problem) -> None:
        price = problem.site.tariff.demand_charge_per_kw
        for node, beyond in self._beyond.items():
            share = problem.peak_share(node.step, node.pv_state)
            data.bound(beyond, 0, math.inf if share < 1 else 0)
            data.charge(share * price * self._base, beyond)
        for paid_for_kw, steps in problem.billing_periods:
            peak = self._peaks[steps[0]]
            data.bound(peak, paid_for_kw / self._base, math.inf)
            data.charge(price * self._base, peak)
            data.fixed_cost -= price * paid_for_kw
            for t in steps[1:]:
                data.require_zero([(1.0, self._peaks[t]), (-1.0, peak)])
