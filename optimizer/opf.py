"""One-period AC optimal power flow, on the planner's engine."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Literal

import numpy as np

from config.opf_case import OpfCase, Output, Piecewise
from optimizer.slr.builder import Block, Model, weighted_sum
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


class _Curve(Block):
    """An output as its minimum plus segments. The cost is convex, so they fill in order by themselves."""

    def __init__(self, model: Model, kind: str, number: int, output: Output) -> None:
        super().__init__(model, kind, str(number))
        if isinstance(output.cost, Piecewise):
            inner = [power for power, _ in output.cost.points if output.low < power < output.high]
        else:
            curved = any(output.cost.coefficients[2:])
            inner = np.linspace(output.low, output.high, CHORDS + 1)[1:-1].tolist() if curved else []
        spans = [(a, b) for a, b in pairwise([output.low, *inner, output.high]) if b > a]
        segments = self.variables("segment", range(len(spans)))
        self.widths = [(segment, (b - a) / self.base) for segment, (a, b) in zip(segments, spans, strict=True)]
        self.power = self.variable("power", output.low / self.base, output.high / self.base)
        self.require("sum_of_segments", 0, self.power == output.low / self.base + sum(segments))
        slopes = ((output.cost(b) - output.cost(a)) / (b - a) * self.base for a, b in spans)
        self.cost = output.cost(output.low) + weighted_sum(slopes, segments)


def solve_opf(case: OpfCase, stopwatch: Callable[[], float], deadline_seconds: float) -> OpfResult:
    began, network = stopwatch(), case.network
    base_kva = sum(abs(bus.load_kw) for bus in network.buses) / len(case.units) or network.base_kva
    base_cost = base_kva * _typical_price(case)
    model = Model(network, base_kva, [case.reference_bus], steps=[0], groups=[0])
    curves = [
        (
            _Curve(model, "output", unit.number, unit.active),
            _Curve(model, "reactive_output", unit.number, unit.reactive),
        )
        for unit in case.units
    ]
    for unit, (p, q) in zip(case.units, curves, strict=True):
        model.inject(unit.bus, [p.power], [q.power])
    # With its voltage as the decision, a generator keeps the power flow of a transmission grid well-conditioned.
    for bus in network.buses:
        if any(unit.bus == bus.number for unit in case.units):
            vm = Block(model, "bus", str(bus.number)).variable("vm", bus.min_pu, bus.max_pu)
            model.hold_voltage(bus.number, [vm])
    model.compile(limits_angles=True)
    for curve in chain(*curves):
        for segment, width in curve.widths:
            model.bound(segment, 0, width)
    model.minimise({curve.path: curve.cost for curve in chain(*curves)}, {}, base_cost)
    program = model.program([1.0], [1.0])

    def seconds_left() -> float:
        return began + deadline_seconds - stopwatch()

    search = Search(program, PowerFlow(program.circuit), None, seconds_left, GAP)
    points = sorted(search.points(), key=lambda point: point.rank)
    failure: Literal["deadline", "infeasible"] = "deadline" if search.out_of_time else "infeasible"
    if not points:
        return OpfResult(failure, None, (), (), (), search.solves, stopwatch() - began)
    point, x = points[0], model.solution(points[0].x)
    outputs = tuple(complex(x[p.power], x[q.power]) * base_kva for p, q in curves)
    voltages = tuple((point.voltages.vm * np.exp(1j * point.voltages.va))[0].tolist())
    prices = tuple((point.load_prices[0] * base_cost / base_kva).tolist())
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
