"""What a generator gives: limits, ramps and droop."""

import math

from config.devices.generator import Generator
from config.devices.points import Values
from optimizer.arrays import Reals
from optimizer.model.commitment import CommitmentBlock
from optimizer.model.droop import Droop, references
from optimizer.model.fuel import convex_fuel_lines
from optimizer.model.nodes import Node, Nodes
from optimizer.model.preferences import IDLE_PREFERENCE, Target
from optimizer.pins import pinned_generator
from optimizer.problem import Problem
from optimizer.slr.builder import Data, Solution, Structure, Variable


class GeneratorBlock:
    def __init__(self, model: Structure, problem: Problem, nodes: Nodes, unit: Generator, droop: Droop) -> None:
        self._model, self._unit, self._base = model, unit, model.base_kva
        self._bus = model.network.bus_index[unit.bus]
        self._commitment = CommitmentBlock(model, problem, nodes, unit)
        self.on = self._commitment.on
        self._above_minimum: list[Variable] = []
        for node in nodes.flows:
            # While the grid holds the frequency, one command means one output.
            follows = node.leader != node.index and not node.droops
            self._above_minimum.append(self._above_minimum[node.leader] if follows else self._headroom(node))
        self.p = [unit.min_kw / self._base * self.on[n.step] + self._above_minimum[n.index] for n in nodes.flows]
        self._kvar_parts = [self._given_and_taken(node) for node in nodes.flows]
        self._q = [given - taken for given, taken in self._kvar_parts]
        model.inject(unit.bus, self.p, self._q)
        self._targets = Target(model, nodes, self.p), Target(model, nodes, self._q)
        for group in nodes.by_step[1:]:
            self._limit_ramp(group)
        droop.bind(nodes, unit.droop, self.p, self._q, self.on)
        lines = convex_fuel_lines(unit)
        self._fuel_per_hour = [self._fuel(node, lines) for node in nodes.all if lines]

    def update(self, data: Data, problem: Problem, nodes: Nodes) -> list[bool]:
        """Returns whether the unit can run in each step."""
        unit = self._unit
        for node, hours in zip(nodes.all, nodes.expected_hours, strict=True):
            data.charge(hours * unit.cost_per_kwh * unit.min_kw, self.on[node.step])
            data.charge(hours * unit.cost_per_kwh * self._base, self._above_minimum[node.index])
            # Even if they cost nothing, kvar must not circulate between it and another unit.
            idle = IDLE_PREFERENCE * data.base_cost * nodes.probabilities[node.index]
            for part in self._kvar_parts[node.index]:
                data.charge(hours * unit.cost_per_kvarh * self._base or idle, part)
        for fuel, hours in zip(self._fuel_per_hour, nodes.expected_hours, strict=False):
            data.charge(hours * unit.fuel_price * self._base, fuel)
        self._limit_first_ramp(data, problem, nodes.by_step[0])
        measured = problem.state.of(unit)
        if measured.on and unit.name in problem.state.held:
            self._targets[0].hold(data, problem, nodes, measured.kw / self._base)
            for t in range(len(problem.steps)):
                self._targets[1].aim(data, nodes, t, measured.kvar / self._base, strength=0.1)
        for t, on, kw in pinned_generator(problem, unit):
            data.bound(self.on[t], on, on)
            for node in nodes.by_step[t] if kw is not None else ():
                data.require(self.p[node.index] == (kw or 0) / self._base)
        return self._commitment.update(data, problem)

    def outcomes(self, x: Solution, nodes: Nodes, hz: list[float], vm: Reals) -> list[Values]:
        base, on = self._base, [x[self.on[node.step]] > 0.5 for node in nodes.flows]
        kw = [self._unit.min_kw + x[above] * base if on[i] else 0.0 for i, above in enumerate(self._above_minimum)]
        kvar = [(x[given] - x[taken]) * base if on[i] else 0.0 for i, (given, taken) in enumerate(self._kvar_parts)]
        refs = references(nodes, kw, kvar, hz, vm[:, self._bus].tolist())
        return [{"on": on[i], "kw": kw[i], "kvar": kvar[i], **refs[i]} for i in range(len(on))]

    def _fuel(self, node: Node, lines: list[tuple[float, float]]) -> Variable:
        """An hour, per kVA of the base."""
        fuel = self._model.variable(0, math.inf)
        for at_no_load, per_kw in lines:
            self._model.require(fuel >= at_no_load / self._base * self.on[node.step] + per_kw * self.p[node.index])
        return fuel

    def _headroom(self, node: Node) -> Variable:
        room = (self._unit.max_kw - self._unit.min_kw) / self._base
        above_minimum = self._model.variable(0, room)
        self._model.require(above_minimum <= room * self.on[node.step])
        return above_minimum

    def _given_and_taken(self, node: Node) -> tuple[Variable, Variable]:
        model, on = self._model, self.on[node.step]
        low, high = self._unit.min_kvar / self._base, self._unit.max_kvar / self._base
        given, taken = model.variable(0, high), model.variable(0, max(-low, 0))
        if low < 0:
            model.require(given / high + taken / -low <= on)
        else:
            model.require(given <= high * on)
            model.require(given >= low * on)
        return given, taken

    def _ramps(self, node: Node) -> tuple[float, float]:
        """The largest change per unit while running, and on a start or a stop."""
        kw = self._unit.ramp_kw_per_minute * node.minutes
        return kw / self._base, max(kw, self._unit.min_kw) / self._base

    def _limit_first_ramp(self, data: Data, problem: Problem, group: list[Node]) -> None:
        unit, measured, on = self._unit, problem.state.of(self._unit), self.on[0]
        steady, switching = self._ramps(group[0])
        # A unit measured outside its range may always come back into it.
        outside = max(measured.on * unit.min_kw - measured.kw, measured.kw - measured.on * unit.max_kw) / self._base
        if_on, if_off = (steady, switching) if measured.on else (switching, steady)
        allowed = max(if_on, outside) * on + max(if_off, outside) * (1 - on)
        for node in group if group[0].droops or not problem.is_firm(0) else group[:1]:
            change = self.p[node.index] - measured.kw / self._base
            data.require(change <= allowed)
            data.require(-change <= allowed)

    def _limit_ramp(self, group: list[Node]) -> None:
        """Bound each node by the highest and lowest output that can precede it: fewer rows than one a transition."""
        model, (steady, switching), top = self._model, self._ramps(group[0]), self._unit.max_kw / self._base
        if steady >= top:
            return
        on, was_on = self.on[group[0].step], self.on[group[0].step - 1]
        rise, fall = switching * on - (switching - steady) * was_on, switching * was_on - (switching - steady) * on
        envelopes: dict[tuple[int, ...], tuple[Variable, Variable]] = {}
        for node in group:
            if node.earlier not in envelopes:
                lowest, highest = envelopes[node.earlier] = model.variable(0, top), model.variable(0, top)
                for index in node.earlier:
                    model.require(lowest <= self.p[index])
                    model.require(self.p[index] <= highest)
            lowest, highest = envelopes[node.earlier]
            model.require(self.p[node.index] - lowest <= rise)
            model.require(highest - self.p[node.index] <= fall)
