"""What decides between plans of equal cost. The weights are in units of a typical step's cost.

Each is above the solver's own reluctance to move, which is 1e-4, and far below any difference in price.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

from optimizer.model.block import DeviceBlock, Share, SiteBlock, Terms
from optimizer.model.nodes import Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Block, Expression, Model, Solution, weighted_sum

# For each per unit of kvar.
KVAR_PREFERENCE = 5e-4
# For each per unit of voltage. A transformer's iron loss, which falls with the voltage, is about half of it.
NOMINAL_VOLTAGE_PREFERENCE = 0.02
# For each per unit by which two like units differ.
SHARING_PREFERENCE = 5e-4
# For each per unit that an off-grid site's generator gives an hour earlier.
WAITING_PREFERENCE = 5e-3
# A unit is compared with so many of the next in size, so that a site with many units does not compare all pairs.
NEIGHBOURS = 3


class ReactivePower:
    """Of an inverter, node by node. Nodes with the same owner share it."""

    def __init__(self, block: Block, owners: Iterable[int], most: float) -> None:
        indices = list(owners)
        self.given = block.variables("q_given", indices, 0, most)
        self.taken = block.variables("q_taken", indices, 0, most)
        self.net = [given - taken for given, taken in zip(self.given, self.taken, strict=True)]

    def preference(self, nodes: Nodes) -> Expression:
        return KVAR_PREFERENCE * (nodes.expected(self.given) + nodes.expected(self.taken))

    def solved(self, x: Solution) -> list[float]:
        return [x[given] - x[taken] for given, taken in zip(self.given, self.taken, strict=True)]


class EvenSharing(SiteBlock):
    """In the step that is dispatched, units of one kind give the same share of their ratings."""

    def __init__(self, model: Model, devices: Sequence[DeviceBlock], nodes: Nodes) -> None:
        super().__init__(model, "sharing")
        self._cases = [(one, other, node.index) for one, other in _like_pairs(devices) for node in nodes.by_step[0]]
        self._gaps = self.variables("gap", range(len(self._cases)), 0, math.inf)

    def update(self, problem: Problem, nodes: Nodes) -> None:
        # A unit that the plan cannot steer must not drag the others with it.
        fixed = problem.state.held | problem.state.switched_off | {name for name, _ in problem.state.pins}
        for i, (smaller, larger, n) in enumerate(self._cases):
            if fixed.isdisjoint((smaller.device, larger.device)):
                lead = smaller.power[n] - smaller.rating / larger.rating * larger.power[n]
                allowed = self._gaps[i] + smaller.rating * (2 - smaller.running - larger.running)
                self.require("not_ahead", i, lead <= allowed)
                self.require("not_behind", i, -lead <= allowed)

    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        chances = (nodes.probabilities[n] for *_, n in self._cases)
        return {"even": SHARING_PREFERENCE * weighted_sum(chances, self._gaps)}


def _like_pairs(devices: Sequence[DeviceBlock]) -> list[tuple[Share, Share]]:
    """The smaller comes first."""
    groups: dict[tuple[str, str], list[Share]] = defaultdict(list)
    for device in devices:
        for quantity, share in device.shares().items():
            groups[device.path[0], quantity].append(share)
    pairs = []
    for group in groups.values():
        by_size = sorted((share for share in group if share.rating), key=lambda share: share.rating)
        pairs += [(share, larger) for i, share in enumerate(by_size, 1) for larger in by_size[i : i + NEIGHBOURS]]
    return pairs
