"""The charge on each billing period's highest import."""

import math
from collections.abc import Sequence

from optimizer.model.block import DeviceBlock, SiteBlock, Terms
from optimizer.model.nodes import Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Model, weighted_sum


class DemandCharge(SiteBlock):
    """A peak is paid for once it has happened in any state, so the plan is charged for its worst.

    What a rare state adds to it is charged by its chance, or the plan would start a unit against an unlikely cloud.
    """

    def __init__(self, model: Model, devices: Sequence[DeviceBlock], problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, "demand_charge")
        self._price = problem.site.tariff.demand_charge_per_kw
        if not self._price:
            return
        bought = [sum(device.bought[node.index] for device in devices if device.bought) for node in nodes.all]
        # The peak of the step's billing period.
        self._peak = self.variables("peak", nodes.steps, 0, math.inf)
        self._firm = [node for node in nodes.all if problem.is_firm(node.step)]
        self._beyond = self.variables("beyond_peak", (node.index for node in self._firm))
        beyond = dict(zip(self._firm, self._beyond, strict=True))
        for node in nodes.all:
            self.require("below_peak", node.index, bought[node.index] <= self._peak[node.step] + beyond.get(node, 0))

    def update(self, problem: Problem, nodes: Nodes) -> None:
        if not self._price:
            return
        for node, beyond in zip(self._firm, self._beyond, strict=True):
            if problem.peak_share(node.step, node.pv_state) < 1:
                self.model.bound(beyond, 0, math.inf)
        for paid_for_kw, (first, *others) in problem.billing_periods:
            self.model.bound(self._peak[first], paid_for_kw / self.base, math.inf)
            for t in others:
                self.require("one_peak_a_period", t, self._peak[t] == self._peak[first])

    def costs(self, problem: Problem, nodes: Nodes) -> Terms:
        if not self._price:
            return {}
        rise_kw = sum(self.base * self._peak[steps[0]] - paid_for_kw for paid_for_kw, steps in problem.billing_periods)
        shares = (problem.peak_share(node.step, node.pv_state) for node in self._firm)
        return {
            "peak": self._price * rise_kw,
            "rare_peak": self._price * self.base * weighted_sum(shares, self._beyond),
        }
