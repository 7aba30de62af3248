"""A day's figures, from the plant's own record, and a run's totals."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from statistics import fmean

import numpy as np

from adapters.clock import start_of_step
from adapters.simulator.plant import Period, Plant
from adapters.simulator.tally import Tally
from config.network import Network
from config.site.site import Site
from daemon.backtest.violations import Violation, combined, violations_in
from daemon.planning.controller import Cycle


@dataclass(frozen=True)
class Stock:
    """At one moment."""

    stored_kwh: dict[str, float]
    # What flexible loads still need in their open windows.
    needed_kwh: float
    missed_kwh: dict[str, float]


@dataclass(frozen=True)
class Day:
    sums: dict[str, float]
    violations: dict[str, Violation]
    opening: Stock
    closing: Stock
    # Step by step: each one's start, and its mean grid_kw, import_price, soc, lowest_pu, highest_pu, cost and tap.
    times: list[datetime]
    steps: dict[str, list[float]]


@dataclass(frozen=True)
class Figures:
    """Field names are those of the JSON."""

    cost: float
    unserved_kwh: float
    unserved_critical_kwh: float
    missed_kwh: float
    curtailed_kwh: float
    # In the unit of the generators' fuel curves.
    fuel: float
    tap_changes: int
    starts: int
    violation_minutes: float
    # By limit. Several can be passed at once.
    violations: dict[str, float]
    # Of violation_minutes, those with a limit passed by more than 0.002 pu or 1%.
    notable_violation_minutes: float
    violation_sizes: dict[str, Violation]
    fallback_cycles: int
    cycles: int
    peak_kw: float
    # The parts of the cost.
    running_cost: float
    demand_cost: float
    lost_load_cost: float
    end_correction: float


class Ledger:
    def __init__(self, site: Site, network: Network) -> None:
        self._site, self._network = site, network
        self._sums: dict[str, float] = defaultdict(float)
        self._steps: dict[datetime, dict[str, float]] = defaultdict(lambda: defaultdict(float))

    def open(self, plant: Plant) -> None:
        self._opening = self._stock(plant)
        self._tally = Tally(self._site, self._network, before=plant.present(0))

    def count(self, cycle: Cycle) -> None:
        self._sums["cycles"] += 1
        self._sums["fallback_cycles"] += cycle.fell_back

    def add(self, period: Period) -> None:
        site, measured, hours, cost = self._site, period.measurements, period.seconds / 3600, self._tally.cost
        self._tally.add(period)
        true = period.conditions.step
        # A load that is a share of its bus is in load_kw already.
        in_shares_kw = sum(measured[load.name]["unserved_kw"] for load in site.loads if load.share_of_bus)
        plain_kw = max(period.dead_share * true.load_kw - in_shares_kw, 0)
        unserved = [(load, hours * measured[load.name]["unserved_kw"]) for load in site.loads]
        dearest = max((load.lost_load_cost_per_kwh or 0 for load in site.loads), default=0)
        self._sums["unserved_kwh"] += hours * plain_kw + sum(kwh for _, kwh in unserved)
        self._sums["unserved_critical_kwh"] += hours * plain_kw + sum(kwh for load, kwh in unserved if load.critical)
        self._sums["lost_load_cost"] += hours * plain_kw * dearest
        self._sums["lost_load_cost"] += sum(kwh * (load.lost_load_cost_per_kwh or dearest) for load, kwh in unserved)
        self._sums["curtailed_kwh"] += hours * sum(
            true.offered_kw(pv, period.conditions.sun_share) - measured[pv.name]["kw"] for pv in site.curtailables
        )
        step = self._steps[start_of_step(period.start, site.horizon.step)]
        vm_pu = np.abs(period.state.voltages_pu) if period.state else np.zeros(1)
        grids_kw = [measured[grid.name]["kw"] for grid in site.grids]
        values = {"grid_kw": sum(grids_kw), "import_kw": sum(max(kw, 0) for kw in grids_kw)}
        values |= {"import_price": true.import_price, "lowest_pu": vm_pu.min(), "highest_pu": vm_pu.max()}
        values |= {"soc": fmean(measured[b.name]["soc"] for b in site.batteries)} if site.batteries else {}
        values |= {"tap": measured[site.tap_changers[0].name]["position"]} if site.tap_changers else {}
        for name, value in values.items():
            step[name] += value * period.seconds / site.horizon.step.seconds
        step["cost"] += self._tally.cost - cost

    def close(self, plant: Plant) -> Day:
        tally, steps = self._tally, list(self._steps.values())
        tally.add(plant.present(0))
        counted = {
            "running_cost": tally.cost,
            "fuel": tally.fuel,
            "tap_changes": tally.tap_changes,
            "starts": tally.starts,
        }
        sums = {**self._sums, **counted, "violation_minutes": tally.violation_seconds / 60}
        sums["notable_violation_minutes"] = tally.notable_violation_seconds / 60
        by_name = {name: [float(step[name]) for step in steps] for name in steps[0]}
        return Day(
            {name: float(value) for name, value in sums.items()},
            violations_in(tally),
            self._opening,
            self._stock(plant),
            list(self._steps),
            by_name,
        )

    def _stock(self, plant: Plant) -> Stock:
        site, measured = self._site, plant.present(0).measurements
        return Stock(
            {battery.name: measured[battery.name]["soc"] * battery.capacity_kwh for battery in site.batteries},
            sum(measured[load.name]["needed_kwh"] for load in site.flexible_loads),
            {load.name: measured[load.name]["missed_kwh"] for load in site.flexible_loads},
        )


def figures(site: Site, days: Sequence[Day]) -> Figures:
    def total(name: str) -> float:
        return sum(day.sums.get(name, 0.0) for day in days)

    opening, closing, price = days[0].opening, days[-1].closing, _cheapest_kwh(site, days[-1])
    correction = price * (closing.needed_kwh - opening.needed_kwh)
    for battery in site.batteries:
        used_kwh = opening.stored_kwh[battery.name] - closing.stored_kwh[battery.name]
        correction += used_kwh * battery.discharge_efficiency * max(price - battery.cost_per_kwh, 0)
    lost = total("lost_load_cost") + sum(
        d.shortfall_cost_per_kwh * closing.missed_kwh[d.name] for d in site.flexible_loads
    )
    demand = _demand_cost(site, days)
    violations = combined([day.violations for day in days])
    return Figures(
        cost=total("running_cost") + demand + lost + correction,
        unserved_kwh=total("unserved_kwh"),
        unserved_critical_kwh=total("unserved_critical_kwh"),
        missed_kwh=sum(closing.missed_kwh.values(), 0.0),
        curtailed_kwh=max(0.0, round(total("curtailed_kwh"), 6)),
        fuel=total("fuel"),
        tap_changes=round(total("tap_changes")),
        starts=round(total("starts")),
        violation_minutes=total("violation_minutes"),
        violations={limit: violation.minutes for limit, violation in violations.items()},
        notable_violation_minutes=total("notable_violation_minutes"),
        violation_sizes=violations,
        fallback_cycles=round(total("fallback_cycles")),
        cycles=round(total("cycles")),
        peak_kw=max(max(day.steps["import_kw"]) for day in days),
        running_cost=total("running_cost"),
        demand_cost=demand,
        lost_load_cost=lost,
        end_correction=correction,
    )


def _cheapest_kwh(site: Site, day: Day) -> float:
    if site.grids:
        return min(day.steps["import_price"])
    return min((unit.full_load_cost_per_kwh for unit in site.generators), default=0.0)


def _demand_cost(site: Site, days: Sequence[Day]) -> float:
    """Each billing period's charge, for the share of its days that were replayed."""
    tariff, peaks = site.tariff, defaultdict(list)
    for day in days:
        peaks[tariff.billing_period(day.times[0].astimezone(site.zone))].append(max(day.steps["import_kw"]))
    cost = 0.0
    for first, kws in peaks.items():
        length = (first.replace(day=1) + timedelta(days=32)).replace(day=first.day) - first
        cost += tariff.demand_charge_per_kw * max(*kws, tariff.expected_peak_kw) * len(kws) / length.days
    return cost
