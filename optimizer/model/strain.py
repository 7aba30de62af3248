"""For a problem in which no plan holds every limit: by how much each is passed, and the harm in that."""

import math
from collections.abc import Sequence

from optimizer.model.block import SiteBlock, Terms
from optimizer.model.nodes import Node, Nodes
from optimizer.plan import OVERLOAD_PER_VOLTAGE
from optimizer.problem import Problem
from optimizer.slr.builder import Expression, Model, weighted_sum

# In units of a typical step's cost, for an overload of the site's size: above any other preference.
HARM_PREFERENCE = 100.0
# A later step is only forecast, and is planned again in its turn. No present limit is passed for its sake.
LATER_SHARE = 0.5


def strained_nodes(problem: Problem, nodes: Nodes) -> list[Node]:
    return [node for node in nodes.flows if problem.limits_give(node.step)]


def harm(problem: Problem, nodes: Nodes, overloads: Sequence[Expression]) -> Expression:
    """`overloads` has one for each strained node."""
    weights = (
        nodes.expected_hours[node.origin] / problem.steps[0].hours * (LATER_SHARE if node.step else 1)
        for node in strained_nodes(problem, nodes)
    )
    return HARM_PREFERENCE * weighted_sum(weights, overloads)


class NetworkStrain(SiteBlock):
    def __init__(self, model: Model, problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, "strain")
        buses = range(len(model.network.buses))
        rated = [i for i, branch in enumerate(model.network.branches) if branch.rating_kva]
        self._overloads = []
        for n in (node.index for node in strained_nodes(problem, nodes)):
            voltages = self.variables(f"voltage_{n}", buses, 0, math.inf)
            ratings = self.variables(f"rating_{n}", rated, 0, math.inf)
            model.widen_limits(n, voltages, dict(zip(rated, ratings, strict=True)))
            self._overloads.append(OVERLOAD_PER_VOLTAGE * sum(voltages) + sum(ratings))

    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        return {"harm": harm(problem, nodes, self._overloads)}
