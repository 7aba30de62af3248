"""A Pyomo model of named blocks. Its structure is compiled to matrices once, and each cycle adds only its own
objective, bounds and few rows.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array, vstack

from config.network import Network
from optimizer.arrays import Matrix, Reals
from optimizer.slr.program import NO_SLACK, Affine, Circuit, Input, Program

# A Pyomo variable; and one, a linear expression of them, or a number.
Variable = Any
Expression = Any


def weighted_sum(weights: Iterable[float], terms: Iterable[Expression]) -> Expression:
    """It ends with the weights. Terms that weigh nothing are left out."""
    return pyo.quicksum(weight * term for weight, term in zip(weights, terms, strict=False) if weight)


class Solution:
    def __init__(self, columns: Mapping[int, int], x: Reals) -> None:
        self._columns = columns
        self._x: list[float] = x.tolist()

    def __getitem__(self, variable: Variable) -> float:
        return self._x[self._columns[id(variable)]]


class Model:
    """Build it, and `compile`. Then for each cycle: `begin_cycle`, bound, require, `minimise`, and take the `program`.

    Powers are per unit of `base_kva`.
    """

    def __init__(
        self,
        network: Network,
        base_kva: float,
        reference_buses: Sequence[int],
        steps: Sequence[int],
        groups: Sequence[int],
        origins: Sequence[int] = (),
    ) -> None:
        """`steps` and `groups` have an entry for each node. Nodes that share a command have the same group.

        The last nodes may be variants of others, their `origins`. A series that stops short of them takes
        the origins' values.
        """
        self.network, self.base_kva = network, base_kva
        self.pyomo = pyo.Block(concrete=True)
        self.pyomo.cost = pyo.Expression(pyo.Any)
        self.pyomo.preference = pyo.Expression(pyo.Any)
        self.pyomo.objective = pyo.Objective(expr=0)
        self._references = tuple(network.bus_index[bus] for bus in reference_buses)
        self._steps = np.array(steps, dtype=np.intp)
        self._groups = np.array(groups, dtype=np.intp)
        self._origins = origins
        self._variables: list[Variable] = []
        # By the variable's id.
        self._columns: dict[int, int] = {}
        # Those that are not compiled: after `compile`, this cycle's.
        self._rows: list[Any] = []
        self._switched: list[int] = []
        self._decisions: list[list[int]] = []
        self._terms: dict[Input, list[Sequence[Expression]]] = defaultdict(list)
        self._droop: list[tuple[int, int, Expression]] = []
        self._voltage_slack = np.full((len(groups), len(network.buses)), NO_SLACK, dtype=np.intp)
        self._rating_slack = np.full((len(groups), len(network.branches)), NO_SLACK, dtype=np.intp)

    def add_column(self, variable: Variable) -> None:
        self._columns[id(variable)] = len(self._variables)
        self._variables.append(variable)

    def add_row(self, constraint: Any) -> None:
        self._rows.append(constraint)

    def decide(self, variables: Sequence[Variable]) -> None:
        """Names each node's variable for a whole-number decision that the next cycle may start from."""
        self._decisions.append([self._columns[id(variable)] for variable in self._whole(variables)])

    def switch(self, variables: Iterable[Variable]) -> None:
        """Says that a binary puts each at one of its bounds."""
        self._switched += [self._columns[id(variable)] for variable in variables]

    def inject(self, bus: int, p: Sequence[Expression], q: Sequence[Expression] = ()) -> None:
        """A device's power into the network at each node."""
        where = (self.network.bus_index[bus],)
        self._terms[Input("p", where)].append(self._whole(p))
        self._terms[Input("q", where)].append(self._whole(q or [0] * len(p)))

    def hold_voltage(self, bus: int, vm: Sequence[Expression]) -> None:
        self._terms[Input("vm", (self.network.bus_index[bus],))].append(vm)

    def hold_angle(self, bus: int, va: Sequence[Expression]) -> None:
        """In radians, from the bus's angle at no load."""
        self._terms[Input("va", (self.network.bus_index[bus],))].append(va)

    def change_ratio(self, branches: Sequence[int], change: Sequence[Expression]) -> None:
        self._terms[Input("ratio", tuple(branches))].append(self._whole(change))

    def add_susceptance(self, bus: int, q_at_1_pu: Sequence[Expression]) -> None:
        self._terms[Input("shunt", (self.network.bus_index[bus],))].append(self._whole(q_at_1_pu))

    def tie_voltage(self, node: int, bus: int, vm: Expression) -> None:
        """Ask that the voltage which the power flow gives the bus be `vm`."""
        self._droop.append((node, self.network.bus_index[bus], vm))

    def widen_limits(self, node: int, voltages: Sequence[Variable], ratings: Mapping[int, Variable]) -> None:
        """By these variables: each bus's voltage limits, and the ratings of the branches with these indices."""
        self._voltage_slack[node] = [self._columns[id(variable)] for variable in voltages]
        self._rating_slack[node, list(ratings)] = [self._columns[id(variable)] for variable in ratings.values()]

    def compile(self, limits_angles: bool = False) -> Circuit:
        nodes = len(self._groups)
        held = tuple(key.where[0] for key in self._terms if key.kind == "vm")
        slacks = (*self._references, *(key.where[0] for key in self._terms if key.kind == "va"))
        balances = [*(Input("p", (bus,)) for bus in slacks), *(Input("q", (bus,)) for bus in held)]
        inputs = tuple(key for key in self._terms if key not in balances)

        def totals(keys: Sequence[Input]) -> list[Expression]:
            return [sum(term[node] for term in self._terms[key]) for node in range(nodes) for key in keys]

        rows, row_lower, row_upper = self._compile_rows()
        # Pyomo gives an infinite bound as None, which becomes NaN.
        lower, upper = np.array([variable.bounds for variable in self._variables], dtype=float).T
        self._compiled = Program(
            circuit=Circuit(self.network, self.base_kva, self._references, slacks, held, inputs, nodes, limits_angles),
            load_shares=np.ones(nodes),
            cost=np.zeros(len(lower)),
            cost_offset=0.0,
            lower=np.nan_to_num(lower, nan=-np.inf),
            upper=np.nan_to_num(upper, nan=np.inf),
            binary=np.array([variable.domain is pyo.Binary for variable in self._variables]),
            positions=np.array([variable.domain is pyo.Integers for variable in self._variables]),
            switched=np.isin(np.arange(len(lower)), self._switched),
            rows=rows,
            row_lower=row_lower,
            row_upper=row_upper,
            inputs=self._compile(totals(inputs)),
            ties=self._compile(totals(balances) + [vm for *_, vm in self._droop]),
            droop_nodes=np.array([node for node, _, _ in self._droop], dtype=np.intp),
            droop_buses=np.array([bus for _, bus, _ in self._droop], dtype=np.intp),
            voltage_slack=self._voltage_slack,
            rating_slack=self._rating_slack,
            weights=np.ones(nodes),
            groups=self._groups,
            steps=self._steps,
            decisions=np.array(self._decisions, dtype=np.intp).reshape(-1, nodes),
        )
        self._rows = []
        self.begin_cycle()
        return self._compiled.circuit

    def begin_cycle(self) -> None:
        """Forgets the last cycle's objective, bounds and rows."""
        for component in {self.pyomo.cost, self.pyomo.preference, *(row.parent_component() for row in self._rows)}:
            component.clear()
        self._rows = []
        self._lower = self._compiled.lower.tolist()
        self._upper = self._compiled.upper.tolist()
        self._relaxed: list[int] = []

    def bound(self, variable: Variable, low: float, high: float) -> None:
        column = self._columns[id(variable)]
        self._lower[column], self._upper[column] = low, high

    def fix(self, variable: Variable, value: float) -> None:
        self.bound(variable, value, value)

    def relax(self, binary: Variable) -> None:
        """It may be a fraction, unless the program is `thorough`."""
        self._relaxed.append(self._columns[id(binary)])

    def minimise(
        self, costs: Mapping[Any, Expression], preferences: Mapping[Any, Expression], base_cost: float
    ) -> None:
        """Both by name. Costs are money; preferences, and the objective, are in units of `base_cost`."""
        model = self.pyomo
        for name, term in costs.items():
            model.cost[name] = term
        for name, term in preferences.items():
            model.preference[name] = term
        model.objective.set_value(sum(model.cost.values()) / base_cost + sum(model.preference.values()))

    def program(self, load_shares: Sequence[float], weights: Sequence[float], thorough: bool = False) -> Program:
        compiled, objective = self._compiled, self._compile([self.pyomo.objective.expr])
        rows, row_lower, row_upper = self._compile_rows()
        binary = compiled.binary.copy()
        binary[self._relaxed] = thorough
        return replace(
            compiled,
            binary=binary,
            load_shares=np.array(load_shares),
            weights=np.array(weights),
            cost=objective.matrix.toarray()[0],
            cost_offset=float(objective.offset[0]),
            lower=np.array(self._lower, dtype=float),
            upper=np.array(self._upper, dtype=float),
            rows=vstack([compiled.rows, rows], format="csr"),
            row_lower=np.concatenate([compiled.row_lower, row_lower]),
            row_upper=np.concatenate([compiled.row_upper, row_upper]),
        )

    def solution(self, x: Reals) -> Solution:
        return Solution(self._columns, x)

    def _whole(self, series: Sequence[Expression]) -> Sequence[Expression]:
        return series if len(series) == len(self._groups) else [*series, *(series[node] for node in self._origins)]

    def _compile(self, expressions: Sequence[Expression]) -> Affine:
        starts, columns, factors, offsets = [0], [], [], []
        for expression in expressions:
            linear = generate_standard_repn(expression, quadratic=False)
            columns += [self._columns[id(variable)] for variable in linear.linear_vars]
            factors += linear.linear_coefs
            offsets.append(linear.constant)
            starts.append(len(columns))
        arrays = np.array(factors, dtype=float), np.array(columns, dtype=np.int32), np.array(starts, dtype=np.int32)
        return Affine(csr_array(arrays, shape=(len(offsets), len(self._variables))), np.array(offsets, dtype=float))

    def _compile_rows(self) -> tuple[Matrix, Reals, Reals]:
        rows = [constraint.to_bounded_expression(evaluate_bounds=True) for constraint in self._rows]
        bodies = self._compile([body for _, body, _ in rows])
        lower = np.array([-np.inf if low is None else low for low, _, _ in rows], dtype=float)
        upper = np.array([np.inf if high is None else high for _, _, high in rows], dtype=float)
        return bodies.matrix, lower - bodies.offset, upper - bodies.offset


class Block:
    """A named part of a model: `model.KIND`, or `model.KIND[name]` for one of several."""

    def __init__(self, model: Model, kind: str, name: str | None = None) -> None:
        self.model, self.base = model, model.base_kva
        self.path = (kind,) if name is None else (kind, name)
        if model.pyomo.component(kind) is None:
            model.pyomo.add_component(kind, pyo.Block() if name is None else pyo.Block(pyo.Any))
        self._pyomo = model.pyomo.component(kind)[name]
        self._constraints: dict[str, Any] = {}

    def variable(self, name: str, low: float = 0, high: float = 0) -> Variable:
        """With no bounds it is zero, except in a cycle that gives it some."""
        variable = pyo.Var(bounds=(low, high))
        self._pyomo.add_component(name, variable)
        self.model.add_column(variable)
        return variable

    def variables(
        self, name: str, indices: Iterable[Hashable], low: float = 0, high: float = 0, domain: Any = pyo.Reals
    ) -> list[Variable]:
        """One for each index, in their order. Equal indices share a variable."""
        component = pyo.Var(pyo.Any, dense=False, domain=domain, bounds=(low, high))
        self._pyomo.add_component(name, component)
        variables = [component[index] for index in indices]
        for variable in component.values():
            self.model.add_column(variable)
        return variables

    def binaries(self, name: str, indices: Iterable[Hashable]) -> list[Variable]:
        return self.variables(name, indices, 0, 1, pyo.Binary)

    def positions(self, name: str, indices: Iterable[Hashable], low: int, high: int) -> list[Variable]:
        """Whole numbers with many values, which the solver branches on after the binaries."""
        return self.variables(name, indices, low, high, pyo.Integers)

    def require(self, name: str, index: Hashable, relation: Expression) -> None:
        """Once the model is compiled, for one cycle. A relation with no variable in it is left to the verifier."""
        if isinstance(relation, bool | np.bool_):
            return
        if name not in self._constraints:
            self._constraints[name] = pyo.Constraint(pyo.Any)
            self._pyomo.add_component(name, self._constraints[name])
        if index in self._constraints[name]:
            raise KeyError(f"{self._pyomo.name}.{name}[{index}] is required twice")
        self.model.add_row(self._constraints[name].add(index, relation))
