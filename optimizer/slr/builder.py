"""A Pyomo model in two parts: a structure that is compiled to matrices once, and each solve's own data."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array, vstack

from config.network import Network
from optimizer.arrays import Matrix, Reals
from optimizer.slr.program import Affine, Circuit, Input, Program

# A Pyomo variable; and one, a linear expression of them, or a number.
Variable = Any
Expression = Any
# A sum of coefficients times variables. For rows made in every cycle, it is far quicker than an expression.
Terms = Sequence[tuple[float, Variable]]


class Structure:
    """What stays the same from cycle to cycle. Powers are per unit of `base_kva`."""

    def __init__(
        self, network: Network, base_kva: float, reference_bus: int, groups: Sequence[int], origins: Sequence[int] = ()
    ) -> None:
        """`groups` has an entry for each node, which is the same for nodes that share a command.

        The last nodes may be variants of others, their `origins`. A series that stops short of them takes
        the origins' values.
        """
        self._origins = origins
        self.network, self.base_kva = network, base_kva
        self._reference, self._groups = network.bus_index[reference_bus], np.array(groups, dtype=np.intp)
        self._model = pyo.ConcreteModel()
        self._model.x = pyo.VarList(starting_index=0)
        self._model.rows = pyo.ConstraintList()
        self._bounds: list[tuple[float, float]] = []
        self._binary: list[int] = []
        self._positions: list[int] = []
        self._decisions: list[list[int]] = []
        self._terms: dict[Input, list[Sequence[Expression]]] = defaultdict(list)
        self._droop: list[tuple[int, int, Expression]] = []

    def variable(self, low: float = 0, high: float = 0) -> Variable:
        self._bounds.append((low, high))
        return self._model.x.add()

    def binary(self) -> Variable:
        self._binary.append(len(self._bounds))
        return self.variable(0, 1)

    def position(self, low: int, high: int) -> Variable:
        """A whole number with many values, which the solver branches on after the binaries."""
        self._positions.append(len(self._bounds))
        return self.variable(low, high)

    def decide(self, variables: Sequence[Variable]) -> None:
        """Names each node's variable for a whole-number decision that the next cycle may start from."""
        self._decisions.append([variable.index() for variable in self._whole(variables)])

    def require(self, relation: Expression) -> None:
        self._model.rows.add(relation)

    def inject(self, bus: int, p: Sequence[Expression], q: Sequence[Expression]) -> None:
        """A device's power into the network at each node."""
        where = (self.network.bus_index[bus],)
        self._terms[Input("p", where)].append(self._whole(p))
        self._terms[Input("q", where)].append(self._whole(q))

    def hold_voltage(self, bus: int, vm: Sequence[Expression]) -> None:
        self._terms[Input("vm", (self.network.bus_index[bus],))].append(vm)

    def change_ratio(self, branches: Sequence[int], change: Sequence[Expression]) -> None:
        self._terms[Input("ratio", tuple(branches))].append(self._whole(change))

    def tie_voltage(self, node: int, bus: int, vm: Expression) -> None:
        """Ask that the voltage which the power flow gives the bus be `vm`."""
        self._droop.append((node, self.network.bus_index[bus], vm))

    def _whole(self, series: Sequence[Expression]) -> Sequence[Expression]:
        return series if len(series) == len(self._groups) else [*series, *(series[node] for node in self._origins)]

    def compile(self, limits_angles: bool = False) -> Program:
        """A program with no costs yet, and nominal load."""
        count, nodes = len(self._bounds), len(self._groups)
        held = tuple(key.where[0] for key in self._terms if key.kind == "vm")
        balances = [Input("p", (self._reference,)), *(Input("q", (bus,)) for bus in held)]
        inputs = tuple(key for key in self._terms if key not in balances)

        def totals(keys: Sequence[Input]) -> list[Expression]:
            return [sum(term[node] for term in self._terms[key]) for node in range(nodes) for key in keys]

        rows, row_lower, row_upper = _compile_rows(self._model.rows, count)
        lower, upper = np.array(self._bounds, dtype=float).T.copy()
        return Program(
            circuit=Circuit(self.network, self.base_kva, self._reference, held, inputs, nodes, limits_angles),
            load_shares=np.ones(nodes),
            cost=np.zeros(count),
            cost_offset=0.0,
            lower=lower,
            upper=upper,
            binary=np.isin(np.arange(count), self._binary),
            positions=np.isin(np.arange(count), self._positions),
            rows=rows,
            row_lower=row_lower,
            row_upper=row_upper,
            inputs=_compile(totals(inputs), count),
            ties=_compile(totals(balances) + [vm for *_, vm in self._droop], count),
            droop_nodes=np.array([node for node, _, _ in self._droop], dtype=np.intp),
            droop_buses=np.array([bus for _, bus, _ in self._droop], dtype=np.intp),
            weights=np.ones(nodes),
            groups=self._groups,
            decisions=np.array(self._decisions, dtype=np.intp).reshape(-1, nodes),
        )


class Data:
    """One solve's prices, bounds and few rows of its own. Costs are given in money, and kept per `base_cost`."""

    def __init__(self, compiled: Program, base_cost: float) -> None:
        self._compiled, self.base_cost = compiled, base_cost
        self.fixed_cost, self._binary = 0.0, compiled.binary.copy()
        self._sums: list[tuple[Terms, float, float]] = []
        self._cost = compiled.cost.tolist()
        self._lower, self._upper = compiled.lower.tolist(), compiled.upper.tolist()
        self._model = pyo.ConcreteModel()
        self._model.rows = pyo.ConstraintList()

    def charge(self, price: float, variable: Variable) -> None:
        self._cost[variable.index()] += price / self.base_cost

    def charge_unless(self, price: float, binary: Variable) -> None:
        self.fixed_cost += price
        self.charge(-price, binary)

    def relax(self, binary: Variable) -> None:
        self._binary[binary.index()] = False

    def require_zero(self, terms: Terms, constant: float = 0.0) -> None:
        self._sums.append((terms, -constant, -constant))

    def require_at_least(self, terms: Terms, least: float) -> None:
        self._sums.append((terms, least, math.inf))

    def bound(self, variable: Variable, low: float, high: float) -> None:
        self._lower[variable.index()], self._upper[variable.index()] = low, high

    def require(self, relation: Expression) -> None:
        self._model.rows.add(relation)

    def program(self, load_shares: Sequence[float], weights: Sequence[float]) -> Program:
        compiled = self._compiled
        rows, row_lower, row_upper = _compile_rows(self._model.rows, len(self._cost))
        entries = [(row, v.index(), factor) for row, (terms, *_) in enumerate(self._sums) for factor, v in terms]
        at_row, at_column, factors = np.array(entries, dtype=float).reshape(-1, 3).T
        sums = csr_array(
            (factors, (at_row.astype(int), at_column.astype(int))), shape=(len(self._sums), len(self._cost))
        )
        return replace(
            compiled,
            binary=self._binary,
            load_shares=np.array(load_shares),
            weights=np.array(weights),
            cost=np.array(self._cost),
            cost_offset=self.fixed_cost / self.base_cost,
            lower=np.array(self._lower, dtype=float),
            upper=np.array(self._upper, dtype=float),
            rows=vstack([compiled.rows, rows, sums], format="csr"),
            row_lower=np.concatenate([compiled.row_lower, row_lower, [low for _, low, _ in self._sums]]),
            row_upper=np.concatenate([compiled.row_upper, row_upper, [high for *_, high in self._sums]]),
        )


class Solution:
    def __init__(self, x: Reals) -> None:
        self._x: list[float] = x.tolist()

    def __getitem__(self, variable: Variable) -> float:
        return self._x[int(variable.index())]


def _compile(expressions: Sequence[Expression], columns: int) -> Affine:
    starts, indices, coefficients, offsets = [0], [], [], []
    with PauseGC():
        for expression in expressions:
            linear = generate_standard_repn(expression, quadratic=False)
            indices += [variable.index() for variable in linear.linear_vars]
            coefficients += linear.linear_coefs
            offsets.append(linear.constant)
            starts.append(len(indices))
    arrays = np.array(coefficients, dtype=float), np.array(indices, dtype=np.int32), np.array(starts, dtype=np.int32)
    return Affine(csr_array(arrays, shape=(len(offsets), columns)), np.array(offsets, dtype=float))


def _compile_rows(constraints: Any, columns: int) -> tuple[Matrix, Reals, Reals]:
    rows = [constraint.to_bounded_expression(evaluate_bounds=True) for constraint in constraints.values()]
    bodies = _compile([body for _, body, _ in rows], columns)
    lower = np.array([-np.inf if low is None else low for low, _, _ in rows], dtype=float)
    upper = np.array([np.inf if high is None else high for _, _, high in rows], dtype=float)
    return bodies.matrix, lower - bodies.offset, upper - bodies.offset
