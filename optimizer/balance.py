"""How a balancing battery follows the site between the outcomes that were verified for the first step."""

import math
from dataclasses import dataclass
from itertools import pairwise

from optimizer.plan import Outcome, Plan
from optimizer.problem import Problem

# Powers closer than this share of the battery's rating are the same.
NEAR = 0.01
# The grid's kW and the battery's.
Point = tuple[float, float]
# The grid's kW, the battery's, and their probability.
Weighted = tuple[float, float, float]


@dataclass(frozen=True)
class Balance:
    """The net load is what the battery and the connections of its part of the network give together."""

    battery: str
    # The grid's kW and the battery's, by rising net load. The first and last lie at the battery's limits.
    points: tuple[Point, ...]
    # Above this import, each kW sets a new billing peak.
    peak_kw: float = math.inf

    @property
    def least_kw(self) -> float:
        return self.points[0][1]

    def battery_kw(self, net_kw: float) -> float:
        """Between two points the price is flat, but for its steps at zero and at the billing peak. So the exchange
        is held at a step between them, and otherwise the grid moves first, up to the limit that made the battery.
        """
        for (grid_0, kw_0), (grid_1, kw_1) in pairwise(self.points):
            if net_kw <= grid_1 + kw_1:
                steps = (kw for kw in (0.0, self.peak_kw) if min(grid_0, grid_1) <= kw <= max(grid_0, grid_1))
                aim = next(steps, max(grid_0, grid_1, key=abs))
                return min(max(net_kw - aim, min(kw_0, kw_1)), max(kw_0, kw_1))
        return self.points[-1][1]


def balance_of(problem: Problem, plan: Plan) -> Balance | None:
    battery, step = next((b for b in problem.site.batteries if b.balancing), None), problem.steps[0]
    if battery is None or step.islanded or battery.name in problem.state.held:
        return None
    if problem.pin(battery.name, "ref_kw", 0) is not None:
        return None
    near_kw, outcomes = NEAR * battery.max_kw, plan.steps[0].outcomes
    grids = [grid for grid in problem.closed_grids(0) if grid.lies_in(problem.network.part_with(battery.bus))]

    def exchange_kw(outcome: Outcome) -> float:
        """Regulation lets in the sun that a limit holds back for another state's sake, before any is imported."""
        kw = sum(outcome.injected_kw(grid) for grid in grids)
        return kw - min(max(kw, 0), _spilt_kw(problem, outcome)) if step.import_price > 0 else kw

    planned = {o.pv_state: (exchange_kw(o), o.devices[battery.name]["kw"], o.probability) for o in outcomes}
    usual = _merged([point for state, point in planned.items() if not problem.is_extreme(0, state)], near_kw)
    extremes = [_in_line(point, usual) for state, point in planned.items() if problem.is_extreme(0, state)]
    points = [(grid_kw, kw) for grid_kw, kw, _ in _merged([*usual, *extremes], near_kw)]
    # Beyond the outcomes it may use what keeps its charge within limits, and the site ready to island.
    soc, (low, high), hours = problem.state.of(battery).soc, problem.soc_range(battery), step.hours
    spare_kwh = (soc - low) * battery.capacity_kwh * battery.discharge_efficiency - problem.outage_need(0)[1]
    most_kw = max(min(spare_kwh / hours, battery.most_kw), points[-1][1])
    least_kw = min(
        max((soc - high) * battery.capacity_kwh / battery.charge_efficiency / hours, -battery.most_charge_kw),
        points[0][1],
    )
    if step.handover:
        return Balance(battery.name, ((0.0, least_kw), (0.0, most_kw)))
    ranges, peak_kw = problem.grid_ranges_kw(0), math.inf
    export_kw, import_kw = map(sum, zip(*(ranges[grid.name] for grid in grids), strict=True))
    if problem.site.tariff.demand_charge_per_kw:
        likely = [outcome for outcome in outcomes if problem.peak_share(0, outcome.pv_state) == 1]
        others = [grid for grid in problem.site.grids if grid not in grids]
        elsewhere_kw = max(outcome.imported_kw(others) for outcome in outcomes)
        peak_kw = max([problem.billing_periods[0][0] - elsewhere_kw, *map(exchange_kw, likely)])
    if guide := problem.guide:
        fixed = [other for other in problem.site.batteries if other is not battery]
        others_kw = sum(o.probability * o.injected_kw(other) for o in outcomes for other in fixed)
        exporting, importing, peaking = (
            min(max(kw - others_kw, least_kw), most_kw)
            for kw in (guide.exporting_kw, guide.importing_kw, guide.peaking_kw)
        )
        below_peak_kw = min(import_kw, peak_kw)
        grids_kw = (export_kw, export_kw, 0.0, 0.0, below_peak_kw, below_peak_kw, import_kw, import_kw)
        powers_kw = (least_kw, exporting, exporting, importing, importing, peaking, peaking, most_kw)
        return Balance(battery.name, _through(points, list(zip(grids_kw, powers_kw, strict=True))), peak_kw)
    # Where the plan just covers the load, or just stores the surplus, that goes on.
    below = points[0][0] if abs(points[0][0]) < near_kw else export_kw
    above = points[-1][0] if abs(points[-1][0]) < near_kw else min(import_kw, peak_kw)
    # Charging from the grid can go on; with a surplus it first takes what would be exported.
    storing = [(0.0, least_kw)] if points[0][0] > near_kw and points[0][1] < -near_kw else []
    return Balance(battery.name, ((below, least_kw), *storing, *points, (above, most_kw)), peak_kw)


def _spilt_kw(problem: Problem, outcome: Outcome) -> float:
    units = problem.site.curtailables
    return sum(problem.available_kw(unit, 0, outcome.pv_state) - outcome.injected_kw(unit) for unit in units)


def _through(planned: list[Point], guided: list[Point]) -> tuple[Point, ...]:
    """The guide's points beyond the planned ones. Neither the grid nor the battery turns back to reach them."""
    (first_grid_kw, first_kw), (last_grid_kw, last_kw) = planned[0], planned[-1]
    below = [(min(grid_kw, first_grid_kw), min(kw, first_kw)) for grid_kw, kw in guided]
    above = [(max(grid_kw, last_grid_kw), max(kw, last_kw)) for grid_kw, kw in guided]
    return tuple(dict.fromkeys([*below, *planned, *above]))


def _in_line(extreme: Weighted, usual: list[Weighted]) -> Weighted:
    """An extreme is so unlikely that its battery's power can be arbitrary. Beside the nearest usual state, neither
    the battery nor the grid may move against the net load. Both then stay between two verified values.
    """
    grid_kw, battery_kw, probability = extreme
    net_kw = grid_kw + battery_kw
    usual_grid_kw, usual_kw, _ = min(usual, key=lambda point: abs(point[0] + point[1] - net_kw))
    least_kw, most_kw = sorted((usual_kw, net_kw - usual_grid_kw))
    battery_kw = min(max(battery_kw, least_kw), most_kw)
    return net_kw - battery_kw, battery_kw, probability


def _merged(points: list[Weighted], near_kw: float) -> list[Weighted]:
    """States that give the same net load, as all do at night, cannot be told apart. They get their mean."""
    groups: list[list[Weighted]] = []
    for point in sorted(points, key=lambda point: point[0] + point[1]):
        if groups and point[0] + point[1] - sum(groups[-1][0][:2]) < near_kw:
            groups[-1].append(point)
        else:
            groups.append([point])
    return [
        (sum(grid * p for grid, _, p in group) / total, sum(kw * p for _, kw, p in group) / total, total)
        for group in groups
        for total in [sum(p for _, _, p in group)]
    ]
