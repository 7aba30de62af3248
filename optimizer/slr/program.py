"""A model as the solver sees it: a MILP of device variables, and how they meet the network."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from config.network import Network
from optimizer.arrays import Indices, Mask, Matrix, Reals

NO_SLACK = -1


@dataclass(frozen=True)
class Affine:
    """A vector of linear expressions in the model's variables."""

    matrix: Matrix
    offset: Reals

    def __call__(self, x: Reals) -> Reals:
        values: Reals = self.matrix @ x + self.offset
        return values


@dataclass(frozen=True)
class Input:
    """Something that a device decides and the power flow depends on."""

    kind: Literal["p", "q", "vm", "va", "ratio", "shunt"]
    # The index of one bus; for a change of ratio, those of the branches.
    where: tuple[int, ...]


@dataclass(frozen=True)
class Circuit:
    """The network, solved once for each node. Powers are per unit of `base_kva`."""

    network: Network
    base_kva: float
    # One in each part of the network. Their angles are zero.
    references: tuple[int, ...]
    # Those, and the buses whose angles are inputs. Their active balances are relaxed.
    slacks: tuple[int, ...]
    # Their voltages are inputs and their reactive balances are relaxed.
    held: tuple[int, ...]
    inputs: tuple[Input, ...]
    nodes: int
    limits_angles: bool


@dataclass(frozen=True)
class Program:
    circuit: Circuit
    # Node by node, the factor on every bus's nominal load.
    load_shares: Reals
    cost: Reals
    cost_offset: float
    lower: Reals
    upper: Reals
    binary: Mask
    positions: Mask
    # Those that a binary puts at one of their bounds.
    switched: Mask
    rows: Matrix
    row_lower: Reals
    row_upper: Reals
    # Node by node, the value of each of the circuit's inputs.
    inputs: Affine
    # What the devices make of each relaxed equality. First, node by node, the balances: active at each
    # slack, then reactive at each held bus. After them, the voltages that droop asks for.
    ties: Affine
    droop_nodes: Indices
    droop_buses: Indices
    # Node by node, the variable that widens each bus's voltage limits and each branch's rating, or NO_SLACK.
    voltage_slack: Indices
    rating_slack: Indices
    # Each node's share of the expected cost, and which nodes share one command.
    weights: Reals
    groups: Indices
    # Each node's step.
    steps: Indices
    # For each kind of whole-number decision (a row) and each node, its variable.
    decisions: Indices

    @property
    def integer(self) -> Mask:
        return self.binary | self.positions

    @property
    def costly(self) -> Mask:
        """The free binaries that have a cost: commitments and breakers. The others mostly follow from them."""
        costly: Mask = self.binary & (self.lower < self.upper) & (self.cost != 0)
        return costly

    @property
    def tie_nodes(self) -> Indices:
        circuit = self.circuit
        balances = len(circuit.slacks) + len(circuit.held)
        return np.concatenate([np.repeat(np.arange(circuit.nodes), balances), self.droop_nodes])
