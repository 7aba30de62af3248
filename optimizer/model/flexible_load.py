"""A load that needs an energy by a deadline. Its power is the same in every PV state, so the energy is certain."""

import math

from config.devices.flexible_load import FlexibleLoad
from config.devices.points import Values
from optimizer.energy_value import Curve
from optimizer.model.block import DeviceBlock, Solved, Terms
from optimizer.model.nodes import Nodes
from optimizer.model.preferences import IDLE_PREFERENCE, typical_step_cost
from optimizer.model.stored_energy import Worth
from optimizer.needs import EARLY_PREFERENCE, NEGLIGIBLE_KWH, Need, needs_of
from optimizer.problem import Problem
from optimizer.slr.builder import Expression, Model


class FlexibleLoadBlock(DeviceBlock):
    """With a least power it may be offered an `excess` over its need. It stops by itself when it is full."""

    def __init__(self, model: Model, load: FlexibleLoad, problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, load)
        self._load = load
        self._least, self._most = load.min_kw / self.base, load.max_kw / self.base
        self._drawn = self.variables("drawn", nodes.steps)
        # As many as a horizon can touch.
        windows = range(sum(step.minutes for step in problem.steps) // 1440 + 3)
        self._shortfall = self.variables("shortfall", windows)
        self._excess = self.variables("excess", windows)
        self._ahead_of_need = Worth(self, "ahead_of_need")
        # When the grid is lost it is switched off at once.
        model.inject(load.bus, [0 if node.is_outage else -self._drawn[node.step] for node in nodes.flows])
        if load.min_kw:
            self._on = self.binaries("on", nodes.steps)
            self._rounded_up = self.binaries("rounded_up", windows)
            self._unfinished = self.binaries("unfinished", windows)
            model.decide([self._on[node.step] for node in nodes.all])
            for t, (drawn, on) in enumerate(zip(self._drawn, self._on, strict=True)):
                self.require("minimum_power", t, drawn >= self._least * on)
                self.require("maximum_power", t, drawn <= self._most * on)

    def update(self, problem: Problem, nodes: Nodes) -> None:
        for w, need in enumerate(needs_of(problem, self._load)):
            for t, kw in need.most_kw.items():
                self.model.bound(self._drawn[t], 0, kw / self.base)
            energy = sum(hours * self._drawn[t] for t, hours in need.hours.items())
            self.model.bound(self._shortfall[w], 0, math.inf)
            self.require("least_energy", w, energy + self._shortfall[w] >= need.least_kwh / self.base)
            self.require("most_energy", w, energy - self._excess[w] <= need.most_kwh / self.base)
            if curve := self._later_costs(problem).get(w):
                self._ahead_of_need.update(curve, energy - self._excess[w])
            if self._load.min_kw and need.hours and need.most_kwh > NEGLIGIBLE_KWH:
                self._allow_rounding_up(w, need)

    def costs(self, problem: Problem, nodes: Nodes) -> Terms:
        return {"shortfall": self._load.shortfall_cost_per_kwh * self.base * sum(self._shortfall)}

    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        """The plan pays for an excess that is never drawn. That must neither stop it finishing, nor earn it money."""
        load, step_cost = self._load, typical_step_cost(problem, self.base)
        avoided = sum(self._ahead_of_need.money(curve) for curve in self._later_costs(problem).values())
        terms = {"early": self._delay(problem), "later_cost": -avoided / step_cost}
        if not load.min_kw:
            return terms
        least_step_kwh = load.min_kw * max(step.hours for step in problem.steps)
        earned_per_kwh = max(0, *(-min(step.import_price, step.export_price) for step in problem.steps))
        return terms | {
            "finish": load.shortfall_cost_per_kwh * least_step_kwh / step_cost * sum(self._unfinished),
            "no_excess": (earned_per_kwh * self.base / step_cost + IDLE_PREFERENCE) * sum(self._excess),
        }

    def planned(self, solved: Solved) -> list[Values]:
        x, min_kw = solved.x, self._load.min_kw
        kw = [x[drawn] * self.base for drawn in self._drawn]
        if min_kw:
            kw = [max(value, min_kw) if x[on] > 0.5 else 0.0 for value, on in zip(kw, self._on, strict=True)]
        return [{"kw": 0.0 if node.is_outage else kw[node.step]} for node in solved.nodes.flows]

    def _later_costs(self, problem: Problem) -> dict[int, Curve]:
        """For the window that outlasts the horizon, if one does."""
        delivered = problem.end_value.delivered if problem.end_value else {}
        return {window: curve for (name, window), curve in delivered.items() if name == self.name}

    def _delay(self, problem: Problem) -> Expression:
        """Each step's energy, by how long after the window's first it comes."""
        offsets, delayed = problem.offsets_minutes, 0
        for need in needs_of(problem, self._load):
            for t, hours in need.hours.items():
                hours_late = (offsets[t] - offsets[min(need.hours)]) / 60
                delayed += hours_late * hours / problem.steps[0].hours * self._drawn[t]
        return EARLY_PREFERENCE * delayed

    def _allow_rounding_up(self, w: int, need: Need) -> None:
        """Only where no step could be lowered, or left out, instead."""
        excess, rounded_up = self._excess[w], self._rounded_up[w]
        most_excess = self._least * max(need.hours.values())
        self.model.bound(excess, 0, most_excess)
        self.require("excess_by_rounding", w, excess <= most_excess * rounded_up)
        for t, hours in need.hours.items():
            above_least = self._drawn[t] - self._least * self._on[t]
            self.require("none_to_lower", t, above_least <= (self._most - self._least) * (1 - rounded_up))
            self.require("none_to_leave_out", t, excess <= self._least * hours + most_excess * (1 - self._on[t]))
        if need.least_kwh > NEGLIGIBLE_KWH:
            self.require("finishing", w, self._shortfall[w] <= need.least_kwh / self.base * self._unfinished[w])
