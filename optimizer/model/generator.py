"""What a generator gives: limits, ramps and fuel."""

import math

from config.devices.generator import Generator
from config.devices.points import Values
from optimizer.model.block import DeviceBlock, Former, Share, Solved, Terms
from optimizer.model.commitment import Commitment
from optimizer.model.droop import kvar_owners, references
from optimizer.model.fuel import convex_fuel_lines
from optimizer.model.nodes import Node, Nodes
from optimizer.model.preferences import HOLDING_PREFERENCE, STRONG_PREFERENCE, Target
from optimizer.model.ties import KVAR_PREFERENCE, WAITING_PREFERENCE
from optimizer.pins import pinned_generator
from optimizer.problem import Problem
from optimizer.slr.builder import Expression, Model, weighted_sum

# The kvar of a unit that takes no commands give way to any strong preference.
HELD_KVAR_PREFERENCE = 0.5


class GeneratorBlock(DeviceBlock):
    def __init__(self, model: Model, unit: Generator, problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, unit)
        self._unit = unit
        self._commitment = Commitment(self, unit, problem, nodes)
        self._on = self._commitment.on
        self._p = self._active_power(nodes)
        self._q = self._reactive_power(nodes)
        model.inject(unit.bus, self._p, self._q)
        self._limit_ramps(nodes)
        self._burn_fuel(nodes)
        self._held_p = Target(self, "held_p", nodes, self._p)
        self._held_q = Target(self, "held_q", nodes, self._q)
        self.given = self._p
        if unit.droop:
            self.former = Former(unit.droop, self._p, self._q, self._on)

    def update(self, problem: Problem, nodes: Nodes) -> None:
        measured = problem.state.of(self._unit)
        self._limit_first_ramp(problem, nodes.by_step[0])
        if self._is_held(problem):
            self._held_p.hold(problem, nodes, measured.kw / self.base)
            for t in nodes.steps:
                self._held_q.aim(nodes, t, measured.kvar / self.base)
        for t, on, kw in pinned_generator(problem, self._unit):
            self.model.fix(self._on[t], on)
            if kw is not None:
                for node in nodes.by_step[t]:
                    self.require("pin", node.index, self._p[node.index] == kw / self.base)
        self._commitment.update(problem)

    def costs(self, problem: Problem, nodes: Nodes) -> Terms:
        unit, hours_on = self._unit, weighted_sum((step.hours for step in problem.steps), self._on)
        terms = {
            "start": unit.start_cost * sum(self._commitment.start),
            "no_load": unit.no_load_cost_per_hour * hours_on,
            "energy": unit.cost_per_kwh * (unit.min_kw * hours_on + self.base * nodes.energy(self._above_minimum)),
        }
        if unit.cost_per_kvarh:
            kvarh = self.base * (nodes.energy(self._q_given) + nodes.energy(self._q_taken))
            terms["reactive_energy"] = unit.cost_per_kvarh * kvarh
        if self.fuel:
            terms["fuel"] = unit.fuel_price * self.base * nodes.energy(self.fuel)
        return terms

    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        # A start as the breaker opens comes too late.
        late_starts = sum(self._commitment.start[t] for t in nodes.steps[1:] if problem.steps[t - 1].handover)
        terms = {"late_start": STRONG_PREFERENCE * late_starts}
        if not self._unit.cost_per_kvarh:  # even so, kvar must not circulate between it and another unit
            terms["kvar"] = KVAR_PREFERENCE * (nodes.expected(self._q_given) + nodes.expected(self._q_taken))
        if not problem.site.grids and problem.site.batteries and len(nodes.by_step[-1]) > 1:
            terms["waiting"] = WAITING_PREFERENCE * self._earliness(problem, nodes)
        if self._is_held(problem):
            terms["held"] = HOLDING_PREFERENCE * self._held_p.missed + HELD_KVAR_PREFERENCE * self._held_q.missed
        return terms

    def planned(self, solved: Solved) -> list[Values]:
        x, base = solved.x, self.base
        on = [x[self._on[node.step]] > 0.5 for node in solved.nodes.flows]
        kw = [self._unit.min_kw + x[self._above_minimum[n]] * base if runs else 0.0 for n, runs in enumerate(on)]
        kvar = [(x[self._q_given[n]] - x[self._q_taken[n]]) * base if runs else 0.0 for n, runs in enumerate(on)]
        refs = references(solved, self._unit, kw, kvar)
        return [{"on": on[n], "kw": kw[n], "kvar": kvar[n], **refs[n]} for n in range(len(on))]

    def shares(self) -> dict[str, Share]:
        unit, on = self._unit, self._on[0]
        most_kvar = max(unit.max_kvar, -unit.min_kvar)
        return {
            "p": Share(self.name, self._p, unit.max_kw / self.base, on),
            "q": Share(self.name, self._q, most_kvar / self.base, on),
        }

    def can_run(self, problem: Problem, t: int) -> bool:
        return problem.state.of(self._unit).on or problem.offsets_minutes[t] >= problem.locked_minutes(self._unit)

    def outage_energy(self, problem: Problem, node: Node, hours: float) -> Expression:
        return min(hours, problem.fuel_hours(self._unit)) * self._unit.max_kw / self.base * self._on[node.step]

    def _earliness(self, problem: Problem, nodes: Nodes) -> Expression:
        """Fuel that is burnt later may turn out not to be needed, which expected charges cannot show."""
        hours_left = [(problem.offsets_minutes[-1] - minutes) / 60 for minutes in problem.offsets_minutes]
        return nodes.energy(self._p, hours_left) / problem.steps[0].hours

    def _is_held(self, problem: Problem) -> bool:
        return problem.state.of(self._unit).on and self.name in problem.state.held

    def _active_power(self, nodes: Nodes) -> list[Expression]:
        least, room = self._unit.min_kw / self.base, (self._unit.max_kw - self._unit.min_kw) / self.base
        # While the grid holds the frequency, one command means one output.
        owners = [node.index if node.droops and self._unit.droop else node.leader for node in nodes.flows]
        self._above_minimum = self.variables("above_minimum", owners, 0, room)
        for n in dict.fromkeys(owners):
            self.require("maximum_output", n, self._above_minimum[n] <= room * self._on[nodes.flows[n].step])
        return [least * self._on[node.step] + self._above_minimum[node.index] for node in nodes.flows]

    def _reactive_power(self, nodes: Nodes) -> list[Expression]:
        low, high = self._unit.min_kvar / self.base, self._unit.max_kvar / self.base
        owners = kvar_owners(self._unit.droop, nodes)
        self._q_given = self.variables("q_given", owners, 0, high)
        self._q_taken = self.variables("q_taken", owners, 0, max(-low, 0))
        for n in dict.fromkeys(owners):
            given, taken, on = self._q_given[n], self._q_taken[n], self._on[nodes.flows[n].step]
            if low < 0:
                self.require("reactive_range", n, given / (high or 1) + taken / -low <= on)
            else:
                self.require("maximum_reactive", n, given <= high * on)
                self.require("minimum_reactive", n, given >= low * on)
        return [given - taken for given, taken in zip(self._q_given, self._q_taken, strict=True)]

    def _burn_fuel(self, nodes: Nodes) -> None:
        """An hour, per kVA of the base."""
        lines = convex_fuel_lines(self._unit)
        self.fuel = self.variables("fuel", range(len(nodes.all)), 0, math.inf) if lines else []
        for i, (at_no_load, per_kw) in enumerate(lines):
            for node in nodes.all:
                on_line = at_no_load / self.base * self._on[node.step] + per_kw * self._p[node.index]
                self.require("fuel_curve", (node.index, i), self.fuel[node.index] >= on_line)

    def _ramps(self, node: Node) -> tuple[float, float]:
        """The largest change per unit while running, and on a start or a stop."""
        kw = self._unit.ramp_kw_per_minute * node.minutes
        return kw / self.base, max(kw, self._unit.min_kw) / self.base

    def _limit_first_ramp(self, problem: Problem, group: list[Node]) -> None:
        unit, measured, on = self._unit, problem.state.of(self._unit), self._on[0]
        steady, switching = self._ramps(group[0])
        # A unit measured outside its range may always come back into it.
        outside = max(measured.on * unit.min_kw - measured.kw, measured.kw - measured.on * unit.max_kw) / self.base
        if_on, if_off = (steady, switching) if measured.on else (switching, steady)
        allowed = max(if_on, outside) * on + max(if_off, outside) * (1 - on)
        for node in group if group[0].droops or not problem.is_firm(0) else group[:1]:
            change = self._p[node.index] - measured.kw / self.base
            self.require("first_ramp_up", node.index, change <= allowed)
            self.require("first_ramp_down", node.index, -change <= allowed)

    def _limit_ramps(self, nodes: Nodes) -> None:
        """Bound each node by the highest and lowest output that can precede it: fewer rows than one a transition."""
        top = self._unit.max_kw / self.base
        limited = [node for node in nodes.all if node.step and self._ramps(node)[0] < top]
        # Nodes with the same predecessors share the bounds of one of them.
        owner = {node.earlier: node.index for node in limited}
        lowest = self.variables("lowest_before", (owner[node.earlier] for node in limited), 0, top)
        highest = self.variables("highest_before", (owner[node.earlier] for node in limited), 0, top)
        for node, low, high in zip(limited, lowest, highest, strict=True):
            n, (steady, switching) = node.index, self._ramps(node)
            for m in node.earlier if owner[node.earlier] == n else ():
                self.require("below_earlier", (n, m), low <= self._p[m])
                self.require("above_earlier", (n, m), self._p[m] <= high)
            on, was_on = self._on[node.step], self._on[node.step - 1]
            self.require("ramp_up", n, self._p[n] - low <= switching * on - (switching - steady) * was_on)
            self.require("ramp_down", n, high - self._p[n] <= switching * was_on - (switching - steady) * on)
