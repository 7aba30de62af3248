"""What the planner is asked."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, groupby
from typing import Literal

import numpy as np

from config.devices.battery import Battery
from config.devices.curtailable import Curtailable
from config.devices.generator import Generator
from config.devices.grid import Grid, shared_ranges_kw
from config.devices.load import Load, LoadState
from config.devices.renewable import Renewable
from config.devices.tap_changer import TapChanger
from config.network import Network
from config.site.site import Site
from optimizer.energy_value import EndValue, EnergyValue, Guide
from optimizer.state import Pinned, PlantState
from optimizer.step import Sky, Step

Precaution = Literal[
    "readiness",
    "later_reserve",
    "reserve",
    "extremes",
    "voltage_margin",
    "horizon",
    "pins",
    "export_limit",
    "later_limits",
    "limits",
]
# Stored energy is valued a little under the least that it would save, so that using it is never a tie.
END_VALUE_SHARE = 0.99
# Of each of the two extremes of the sun in a firm step.
EXTREME_CHANCE = 0.002
# That a step comes near enough to them, as its load does more often, for the demand charge to count them.
BEYOND_PEAK_CHANCE = 0.02
# A firm step pays for the peak of a state that is rarer than this only by its chance.
RARE = 0.1


@dataclass(frozen=True)
class Problem:
    site: Site
    network: Network
    steps: tuple[Step, ...]
    state: PlantState
    levels: tuple[float, ...]
    transitions: tuple[tuple[float, ...], ...]
    # Without it the export limit is only an aim, which `exchange_range_kw` still gives.
    export_limited: bool = True
    # From this step on the limits of the network and the exchange may be passed, by as little as can be.
    limits_give_from: float = math.inf
    # Without it only the first step keeps a reserve, for the load or for wind and hydro.
    later_reserve: bool = True
    # Readiness has been given up, but a unit that is still to start may bring it back.
    seeks_readiness: bool = False
    energy_value: EnergyValue | None = None

    def keeps_reserve(self, step: int) -> bool:
        return step == 0 or self.later_reserve

    def limits_give(self, step: int) -> bool:
        return step >= self.limits_give_from

    @property
    def size_kva(self) -> float:
        return max(self.site.dispatchable_kw, self.site.curtailable_kw) or self.network.nominal_load_kw or 1.0

    def is_firm(self, step: int) -> bool:
        return step < self.site.horizon.firm_steps

    def is_extreme(self, step: int, pv_state: int) -> bool:
        return pv_state >= len(self._skies[step].levels)

    def extreme_side(self, step: int, pv_state: int) -> int:
        """-1 in the state in which the weather gives least, 1 in that in which it gives most, and otherwise 0."""
        return {0: -1, 1: 1}.get(pv_state - len(self._skies[step].levels), 0)

    def peak_share(self, step: int, pv_state: int) -> float:
        """How much of the demand charge on a new peak in this state counts."""
        chance = self.probabilities[step][pv_state]
        return max(chance, BEYOND_PEAK_CHANCE) if chance < RARE and self.is_firm(step) else 1.0

    def pin(self, device: str, point: str, step: int) -> float | None:
        pin = self.state.pins.get((device, point))
        return pin.value if pin and self.steps[step].time < pin.until and device not in self.state.held else None

    def cap(self, device: str, point: str, step: int, limit: float) -> float:
        """A limit, or an operator's lower one."""
        pinned = self.pin(device, point, step)
        return limit if pinned is None else min(limit, pinned)

    def limit_kw(self, unit: Curtailable, step: int) -> float:
        return 0.0 if unit.name in self.state.switched_off else self.cap(unit.name, "limit_kw", step, unit.rated_kw)

    def available_kw(self, unit: Curtailable, step: int, pv_state: int) -> float:
        sun_share = self.steps[step].pv_clear_sky * self.levels_by_step[step][pv_state]
        offered_kw = self.steps[step].offered_kw(unit, sun_share)
        if isinstance(unit, Renewable) and not self.keeps_reserve(step):
            unit = unit.as_certain
        least_kw, most_kw = unit.extremes_kw(offered_kw)
        kw = {-1: least_kw, 0: offered_kw, 1: most_kw}[self.extreme_side(step, pv_state)]
        return min(kw, self.limit_kw(unit, step))

    def firm_kw(self, unit: Renewable, step: int) -> float:
        """The part of its offer that needs no reserve."""
        return unit.extremes_kw(self.steps[step].offered_kw(unit, sun_share=0))[0]

    def backs_up_renewables(self, step: int) -> bool:
        """A step with extremes has their uncertainty in them."""
        uncertain = any(unit.uncertainty_pct for unit in self.site.renewables)
        return uncertain and self.keeps_reserve(step) and not self._skies[step].extremes

    def locked_minutes(self, unit: Generator) -> float:
        """For how long it must stay on, or off, as it is. A unit counts for a step if it is on line by its middle."""
        measured = self.state.of(unit)
        if unit.name in self.state.held or (unit.max_starts_per_day == 0 and not measured.on):
            return math.inf
        if measured.on:
            return unit.min_up_minutes - measured.minutes_in_state
        starting = unit.start_delay_seconds / 60 - self.site.horizon.step_minutes / 2 - measured.minutes_starting
        used_up = measured.starts_in_last_day >= (unit.max_starts_per_day or math.inf)
        return max(unit.min_down_minutes - measured.minutes_in_state, starting, 1440 * used_up)

    def fuel_hours(self, unit: Generator) -> float:
        """For how long its tank lasts, with all that draw on it at their ratings."""
        for tank in self.site.fuel_tanks:
            units = self.site.drawing_on(tank)
            if unit in units and (per_hour := sum(other.fuel_per_hour(other.max_kw) for other in units)):
                return self.state.of(tank).level * tank.capacity / per_hour
        return math.inf

    def base_steps_in(self, step: int) -> int:
        """How many moves of the chain, or of a tap changer's allowance, the step spans."""
        return self.steps[step].minutes // self.site.horizon.step_minutes

    def steps_within(self, step: int, minutes: float) -> list[int]:
        """Those up to this one that start less than so long before it."""
        return [s for s in range(step + 1) if self.offsets_minutes[step] - self.offsets_minutes[s] < minutes]

    def tap_travel(self, tap: TapChanger, step: int) -> int:
        """How far it may move into the step. One measured outside its range may always come back into it."""
        measured, left = self.state.of(tap).position, self.state.of(tap).changes_left
        way_back = 0 if step else max(tap.min_position - measured, measured - tap.max_position)
        usual = tap.max_changes_per_step * self.base_steps_in(step)
        return max(way_back, usual if left is None else min(usual, left))

    @property
    def precautions(self) -> list[Precaution]:
        """Those that the site asks for, in the order in which they are given up."""
        site = self.site
        uncertain = (*(step.load_band_kw for step in self.steps), *(unit.uncertainty_pct for unit in site.renewables))
        asked: dict[Precaution, object] = {
            "readiness": any(map(self.prepares_for_outage, range(len(self.steps)))),
            "reserve": site.margins.reserve_pct or site.margins.reserve_kw or any(uncertain),
            "extremes": any(sky.extremes for sky in self._skies),
            "voltage_margin": site.margins.voltage_pu,
            "export_limit": self.export_limited and self._uncurtailed,
        }
        return [precaution for precaution, setting in asked.items() if setting]

    def without(self, *precautions: Precaution) -> "Problem":
        if not precautions:
            return self
        zeroed = {"reserve": ("reserve_pct", "reserve_kw"), "voltage_margin": ("voltage_pu",)}
        margins = self.site.margins.model_copy(update={key: 0.0 for p in precautions for key in zeroed.get(p, ())})
        ready = None if "readiness" in precautions else self.site.ready_to_island
        steps = self.steps
        if "reserve" in precautions:
            steps = tuple(replace(step, load_band_kw=0.0) for step in steps)
        if "extremes" in precautions:
            steps = tuple(replace(step, sky=step.sky and replace(step.sky, extremes=())) for step in steps)
        site = self.site.model_copy(update={"margins": margins, "ready_to_island": ready})
        if "reserve" in precautions:
            site = site.with_devices(unit.as_certain for unit in site.renewables)
        export_limited = self.export_limited and "export_limit" not in precautions
        first_steps = {"limits": 0, "later_limits": 1}
        give_from = min([self.limits_give_from, *(first_steps[p] for p in precautions if p in first_steps)])
        return replace(
            self,
            site=site,
            steps=steps,
            export_limited=export_limited,
            limits_give_from=give_from,
            later_reserve=self.later_reserve and "later_reserve" not in precautions,
            seeks_readiness=self.seeks_readiness or ready != self.site.ready_to_island,
        )

    def unpinned(self, set_aside: Collection[Pinned]) -> "Problem":
        pins = {pinned: pin for pinned, pin in self.state.pins.items() if pinned not in set_aside}
        return replace(self, state=replace(self.state, pins=pins)) if set_aside else self

    @cached_property
    def limits(self) -> Network:
        """The network with its voltage limits drawn in by the margin, but for the buses that a grid holds."""
        margin, held = self.site.margins.voltage_pu, {grid.bus for grid in self.site.grids}
        buses = (
            replace(bus, min_pu=bus.min_pu + margin, max_pu=bus.max_pu - margin) if bus.number not in held else bus
            for bus in self.network.buses
        )
        return replace(self.network, buses=tuple(buses)) if margin else self.network

    @cached_property
    def site_parts(self) -> list[Site]:
        """The site, cut to each part of its network."""
        return [self.site.within(part) for part in self.network.parts]

    def prepares_for_outage(self, step: int) -> bool:
        return self.site.ready_to_island is not None and self.is_firm(step) and not self.steps[step].islanded

    def outage_need(self, step: int) -> tuple[float, float]:
        """The hours for which the critical load must be carried, and its energy at this step's power."""
        hours = self.site.ready_to_island.hours if self.site.ready_to_island else 0.0
        lesser_kw = sum(self.demand_kw(load, step) for load in self.site.loads if not load.critical)
        return hours, hours * (self.steps[step].total_load_kw - lesser_kw)

    def reserve_kw(self, step: int) -> float:
        """A step with extremes has the load's band in them."""
        if not self.keeps_reserve(step):
            return 0.0
        band_kw = 0.0 if self._skies[step].extremes else self.steps[step].load_band_kw
        return self.site.margins.reserve_of(self.steps[step].total_load_kw) + band_kw

    def load_share(self, step: int, pv_state: int) -> float:
        """Of the network's nominal load. It is high when the sun gives least, and low when it gives most."""
        expected, extreme = self.steps[step], pv_state - len(self._skies[step].levels)
        band_kw = expected.load_band_kw if self.keeps_reserve(step) else 0.0
        error_kw = {0: band_kw, 1: -min(band_kw, expected.total_load_kw)}.get(extreme, 0)
        return (expected.load_kw + error_kw) / (self.network.nominal_load_kw or 1)

    def closed_grids(self, step: int) -> list[Grid]:
        lost = self.state.lost_grids
        return [] if self.steps[step].islanded else [grid for grid in self.site.grids if grid.name not in lost]

    def grid_ranges_kw(self, step: int) -> dict[str, tuple[float, float]]:
        """The least and the most of each closed connection."""
        grids, name = self.closed_grids(step), self.site.exchange_name
        export_kw = self.cap(name, "max_export_kw", step, self.steps[step].max_export_kw)
        import_kw = self.cap(name, "max_import_kw", step, sum(grid.max_import_kw for grid in grids))
        return shared_ranges_kw(grids, max(import_kw - self.reserve_kw(step), 0), export_kw)

    def exchange_range_kw(self, step: int) -> tuple[float, float]:
        """Of all connections together."""
        ranges = self.grid_ranges_kw(step).values()
        return sum((least for least, _ in ranges), 0.0), sum((most for _, most in ranges), 0.0)

    def surplus_kw(self, step: int, pv_state: int) -> float:
        """What the inverters that take no commands give beyond the load and the export limit."""
        sun_kw = sum(self.available_kw(unit, step, pv_state) for unit in self._uncurtailed)
        load_kw = self.load_share(step, pv_state) * self.network.nominal_load_kw + sum(
            self.steps[step].loads_kw.values()
        )
        return max(sun_kw - load_kw + self.exchange_range_kw(step)[0], 0)

    def must_close(self, unit: Curtailable, step: int) -> bool:
        """While the export limit is given up, a command lets no other inverter add to a surplus that may come."""
        if self.export_limited or unit.name in self.state.held or self.steps[step].islanded or not self.is_firm(step):
            return False
        return any(self.surplus_kw(step, pv_state) for pv_state in self.probabilities[step])

    @property
    def _uncurtailed(self) -> list[Curtailable]:
        return [unit for unit in self.site.curtailables if unit.name in self.state.held]

    def demand_kw(self, load: Load, step: int) -> float:
        return self.steps[step].demand_kw(load, self.network)

    def load_state(self, load: Load) -> LoadState:
        """An operator who closes a breaker need not wait out its rest."""
        state = self.state.of(load) if load.sheddable else load.state_at_rest()
        return LoadState(state.served) if self.state.pins and self.pin(load.name, "close", 0) else state

    def fixed_breaker(self, load: Load, step: int) -> bool | None:
        """Whether it is closed, unless the plan may choose."""
        state, pinned = self.load_state(load), self.pin(load.name, "close", step)
        resting = not state.served and state.minutes_in_state + self.offsets_minutes[step] < load.rest_minutes
        if resting or load.name in self.state.held or not load.sheddable:
            return state.served
        return None if pinned is None else bool(pinned)

    def soc_range(self, battery: Battery) -> tuple[float, float]:
        """A charge measured outside its limits may not get worse."""
        measured = self.state.of(battery).soc
        return min(battery.min_soc, measured), max(battery.max_soc, measured)

    @property
    def free_batteries(self) -> list[Battery]:
        return [battery for battery in self.site.batteries if battery.name not in self.state.held]

    @property
    def deliverable_kwh(self) -> float:
        """What they could deliver now."""
        usable = ((b, self.state.of(b).soc - self.soc_range(b)[0]) for b in self.free_batteries)
        return sum(soc * battery.capacity_kwh * battery.discharge_efficiency for battery, soc in usable)

    @property
    def states_end_value(self) -> bool:
        return any(battery.end_value_per_kwh is not None for battery in self.site.batteries)

    @property
    def end_value(self) -> EndValue | None:
        """Without it each battery has its `end_value_per_kwh`, as it has in a horizon that has been cut short."""
        end = self.energy_value and self.energy_value.end
        return end if end and end.last_step == self.steps[-1].time else None

    @property
    def guide(self) -> Guide | None:
        return self.energy_value.guide if self.energy_value else None

    def end_value_per_kwh(self, battery: Battery) -> float:
        """Of stored energy. By default, what it would save in the horizon's cheapest step."""
        if battery.end_value_per_kwh is not None:
            return battery.end_value_per_kwh
        dearest = max(s.import_price for s in self.steps) if self.site.grids else self.site.forecast.assumed_price
        fuel = min((unit.full_load_cost_per_kwh for unit in self.site.generators), default=dearest)
        cheapest = min(fuel if step.islanded else step.import_price for step in self.steps)
        return END_VALUE_SHARE * max(cheapest - battery.cost_per_kwh, 0) * battery.discharge_efficiency

    @cached_property
    def billing_periods(self) -> list[tuple[float, list[int]]]:
        """For each that the horizon touches: the peak that is paid for in any case, and its steps."""
        tariff, zone = self.site.tariff, self.site.zone
        periods = groupby(range(len(self.steps)), lambda t: tariff.billing_period(self.steps[t].time.astimezone(zone)))
        return [
            (max(tariff.expected_peak_kw, 0 if later else self.state.peak_kw), list(steps))
            for later, (_, steps) in enumerate(periods)
        ]

    @cached_property
    def offsets_minutes(self) -> list[int]:
        """When each step starts, counted from the first."""
        return [0, *accumulate(step.minutes for step in self.steps[:-1])]

    @cached_property
    def _skies(self) -> list[Sky]:
        spans = [self.base_steps_in(t) for t in range(len(self.steps))]
        powers = {span: np.linalg.matrix_power(np.array(self.transitions), span).tolist() for span in set(spans)}
        skies = (step.sky or Sky(self.levels, powers[span]) for step, span in zip(self.steps, spans, strict=True))
        return [sky if self.is_firm(t) else replace(sky, extremes=()) for t, sky in enumerate(skies)]

    @cached_property
    def levels_by_step(self) -> list[tuple[float, ...]]:
        return [sky.levels + sky.extremes for sky in self._skies]

    @cached_property
    def moves(self) -> list[list[list[float]]]:
        """For each step, the chances of arriving in it from each state before. An extreme goes on as its neighbour."""
        moves = []
        for before, sky in zip([None, *self._skies], self._skies, strict=False):
            usual, extremes = 1 - len(sky.extremes) * EXTREME_CHANCE, [EXTREME_CHANCE] * len(sky.extremes)
            rows = [[usual * chance for chance in row] + extremes for row in sky.moves]
            if before and before.extremes:
                rows += [rows[before.levels.index(end(before.levels))] for end in (min, max)]
            moves.append(rows)
        return moves

    @cached_property
    def probabilities(self) -> list[dict[int, float]]:
        """For each step, the chance of each PV state that can occur."""
        now, steps = {self.state.pv_state: 1.0}, []
        for moves in self.moves:
            chances = (sum(p * moves[before][state] for before, p in now.items()) for state in range(len(moves[0])))
            now = {state: chance for state, chance in enumerate(chances) if chance > 0}
            steps.append(now)
        return steps
