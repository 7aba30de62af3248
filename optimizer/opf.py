"""One-period AC optimal power flow, on the planner's engine."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from config.opf_case import OpfCase, Output, Piecewise
from optimizer.slr.builder import Data, Solution, Structure, Variable
from optimizer.slr.powerflow import PowerFlow
from optimizer.slr.search import Search
from optimizer.verify.opf import OpfVerdict, verify_opf

# A curve is solved as chords, and its cost reported exactly. A parabola's chords are at most 1/40000 of it too high.
CHORDS = 100
GAP = 3e-5


@dataclass(frozen=True)
class OpfResult:
    status: Literal["feasible", "infeasible", "deadline"]
    # None if the search was stopped before it had any point.
    verdict: OpfVerdict | None
    outputs_kva: tuple[complex, ...]
    voltages_pu: tuple[complex, ...]
    prices_per_kwh: tuple[float, ...]
    iterations: int
    solve_seconds: float


class _Curve:
    """An output as its minimum plus segments. The cost is convex, so they fill in order by themselves."""

    def __init__(self, model: Structure, output: Output) -> None:
        self._output, self._base = output, model.base_kva
        if isinstance(output.cost, Piecewise):
            inner = [power for power, _ in output.cost.points if output.low < power < output.high]
        else:
            curved = any(output.cost.coefficients[2:])
            inner = np.linspace(output.low, output.high, CHORDS + 1)[1:-1].tolist() if curved else []
        self._spans = [(a, b) for a, b in pairwise([output.low, *inner, output.high]) if b > a]
        self._segments: list[Variable] = [model.variable(0, (b - a) / self._base) for a, b in self._spans]
        self.power = model.variable(output.low / self._base, output.high / self._base)
        model.require(self.power == output.low / self._base + sum(self._segments))

    def charge(self, data: Data) -> None:
        cost = self._output.cost
        for segment, (a, b) in zip(self._segments, self._spans, strict=True):
            data.charge((cost(b) - cost(a)) / (b - a) * self._base, segment)
        data.fixed_cost += cost(self._output.low)


def solve_opf(case: OpfCase, stopwatch: Callable[[], float], deadline_seconds: float) -> OpfResult:
    began, network = stopwatch(), case.network
    base_kva = sum(abs(bus.load_kw) for bus in network.buses) / len(case.units) or network.base_kva
    model = Structure(network, base_kva, case.reference_bus, groups=[0])
    curves = [(_Curve(model, unit.active), _Curve(model, unit.reactive)) for unit in case.units]
    for unit, (p, q) in zip(case.units, curves, strict=True):
        model.inject(unit.bus, [p.power], [q.power])
    # With its voltage as the decision, a generator keeps the power flow of a transmission grid well-conditioned.
    for bus in network.buses:
        if any(unit.bus == bus.number for unit in case.units):
            model.hold_voltage(bus.number, [model.variable(bus.min_pu, bus.max_pu)])
    data = Data(model.compile(limits_angles=True), base_cost=base_kva * _typical_price(case))
    for curve in (curve for pair in curves for curve in pair):
        curve.charge(data)
    program = data.program([1.0], [1.0])

    def seconds_left() -> float:
        return began + deadline_seconds - stopwatch()

    search = Search(program, PowerFlow(program.circuit), None, seconds_left, GAP)
    points = sorted(search.points(), key=lambda point: point.rank)
    failure: Literal["deadline", "infeasible"] = "deadline" if search.out_of_time else "infeasible"
    if not points:
        return OpfResult(failure, None, (), (), (), search.solves, stopwatch() - began)
    point, x = points[0], Solution(points[0].x)
    outputs = tuple(complex(x[p.power], x[q.power]) * base_kva for p, q in curves)
    voltages = tuple((point.voltages.vm * np.exp(1j * point.voltages.va))[0].tolist())
    prices = tuple((point.load_prices[0] * data.base_cost / base_kva).tolist())
    verdict = verify_opf(case, outputs, voltages)
    status: Literal["feasible", "deadline", "infeasible"] = failure if verdict.violations else "feasible"
    return OpfResult(status, verdict, outputs, voltages, prices, search.solves, stopwatch() - began)


def _typical_price(case: OpfCase) -> float:
    """That of the last unit with a cost which the load needs, in merit order."""
    outputs = [unit.active for unit in case.units if unit.active.high > unit.active.low]
    offers = sorted(((o.cost(o.high) - o.cost(o.low)) / (o.high - o.low), o.high - o.low) for o in outputs)
    needed_kw, typical = case.network.nominal_load_kw - sum(unit.active.low for unit in case.units), 0.0
    for price, kw in offers:
        if needed_kw > 0 or not typical:
            typical = abs(price)
        needed_kw -= kw
    return typical or 1.0
