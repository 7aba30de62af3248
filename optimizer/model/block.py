"""What a device, or a rule across devices, gives to the site's model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from config.devices.device import Device
from config.devices.droop_unit import DroopUnit
from config.devices.points import Values
from optimizer.arrays import Reals
from optimizer.model.nodes import Node, Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Block, Expression, Model, Solution, Variable

# Parts of the objective, by name.
Terms = dict[str, Expression]


@dataclass(frozen=True)
class Former:
    """A unit that can form an island. Its powers are given for every node that has a power flow."""

    unit: DroopUnit
    p: Sequence[Expression]
    q: Sequence[Expression]
    # By step. Empty for a unit that is always on line.
    on: Sequence[Variable] = ()
    # While connected it has a reference of its own in each PV state.
    balancing: bool = False

    def running(self, t: int) -> Expression:
        return self.on[t] if self.on else 1


@dataclass(frozen=True)
class Share:
    """A power that like units share, node by node, and the rating that it is a share of."""

    device: str
    power: Sequence[Expression]
    rating: float
    # In the first step.
    running: Expression = 1


@dataclass(frozen=True)
class Breaker:
    """Of a load that can be shed. All are by step."""

    priority: int
    served: Sequence[Variable]
    # On losing the grid, in the steps that prepare for that.
    kept: Mapping[int, Variable]
    # 1 where it cannot move, and so stands outside the order of shedding.
    exempt: Sequence[Variable]


@dataclass(frozen=True)
class Store:
    """Energy that could be delivered, in per-unit hours."""

    # By node, as expected at the end of its step.
    expected: Sequence[Expression]
    when_full: float


@dataclass(frozen=True)
class Solved:
    """A solution, with its problem. Frequency and voltages are given for every node that has a power flow."""

    problem: Problem
    nodes: Nodes
    x: Solution
    hz: Sequence[float]
    vm_pu: Reals


class SiteBlock(Block):
    """Its constructor declares what depends only on the site and the nodes' shape. That is compiled once."""

    def update(self, problem: Problem, nodes: Nodes) -> None:
        """Sets this cycle's bounds and rows."""

    def costs(self, problem: Problem, nodes: Nodes) -> Terms:
        """Expected money, as the verifier counts it."""
        return {}

    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        """What steers the plan but is never paid, in units of a typical step's cost."""
        return {}


class DeviceBlock(SiteBlock):
    """A kind's class is built as `KindBlock(model, device, problem, nodes)`, and must give `planned`.

    The rest is what it may offer to the rules across devices.
    """

    former: Former | None = None
    breaker: Breaker | None = None
    # By node, what it imports from a utility.
    bought: Sequence[Variable] = ()
    # By node, what it burns in an hour, per kVA of the base.
    fuel: Sequence[Variable] = ()
    # By node: what it exports to one, and the power that it makes or discharges.
    exported: Sequence[Expression] = ()
    given: Sequence[Expression] = ()

    def __init__(self, model: Model, device: Device) -> None:
        super().__init__(model, device.kind, device.name)
        self.name = device.name

    def connect(self, devices: Mapping[str, "DeviceBlock"]) -> None:
        """Once all are built, for a kind that depends on others."""

    def planned(self, solved: Solved) -> Sequence[Values]:
        """Its figures in the plan, for every node that has a power flow."""
        raise NotImplementedError

    def shares(self) -> Mapping[str, Share]:
        """By quantity."""
        return {}

    def can_run(self, problem: Problem, t: int) -> bool:
        return True

    def outage_energy(self, problem: Problem, node: Node, hours: float) -> Expression:
        """What it is sure to have for an outage of so many hours after a firm node, in per-unit hours."""
        return 0

    def spare_energy(self, problem: Problem, node: Node) -> Expression | None:
        """What it could still deliver at the end of a node's step, in per-unit hours. None if that has no end."""
        return None

    def store(self, problem: Problem) -> Store | None:
        return None

    def wastes(self, x: Solution) -> bool:
        """Whether the solution misuses a binary that the block has relaxed."""
        return False
