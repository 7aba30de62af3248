"""A battery: its power, and the charge that follows from the path through the PV states."""

import math
from itertools import pairwise

from config.devices.battery import Battery
from config.devices.points import Values
from optimizer.arrays import Reals
from optimizer.model.droop import Droop, references
from optimizer.model.nodes import Node, Nodes
from optimizer.model.preferences import IDLE_PREFERENCE, STRONG_PREFERENCE, Target
from optimizer.pins import pinned_battery
from optimizer.problem import Problem
from optimizer.slr.builder import Data, Solution, Structure, Variable

# Chords in each quarter of the kVA circle. They give away at most 0.5% of it.
CHORDS = 8
# A balancing battery keeps its energy only for an import price that is higher by more than this share.
WORTH_WAITING = 0.06


class BatteryBlock:
    """Energy is in per-unit hours. Each node has the expected energy, given its state, at the end of its step.
    In firm steps it also has the least and the most that any path to it leaves.
    """

    def __init__(self, model: Structure, problem: Problem, nodes: Nodes, battery: Battery, droop: Droop) -> None:
        self._model, self._battery, self._base = model, battery, model.base_kva
        self._bus, self._capacity = model.network.bus_index[battery.bus], battery.capacity_kwh / model.base_kva
        self._parts: list[tuple[Variable, Variable, Variable]] = []
        self._q: list[Variable] = []
        kvar = battery.max_kvar / self._base
        for node in nodes.flows:
            leads = node.index == node.leader
            own = leads or (battery.droop if node.droops else battery.balancing)
            self._parts.append(
                self._power() if own else self._parts[node.leader if node.index == node.origin else node.origin]
            )
            self._q.append(model.variable(-kvar, kvar) if leads or battery.droop else self._q[node.leader])
            if own or battery.droop:
                self._limit_kva(node)
        self.p = [given - taken for given, taken, _ in self._parts]
        model.inject(battery.bus, self.p, self._q if kvar else [0] * len(self.p))
        model.decide([self._parts[node.index][2] for node in nodes.all])
        if battery.droop:
            droop.bind(nodes, battery.droop, self.p, self._q, on=(), balancing=battery.balancing)
        self._target = Target(model, nodes, self.p)
        self._measured = model.variable()
        self.energy = [model.variable() for _ in nodes.all]
        self._strays = [model.variable() for _ in nodes.all]
        self.least: dict[int, Variable] = {}
        self._most: dict[int, Variable] = {}
        for node in nodes.all:
            if problem.is_firm(node.step):
                self._follow_every_path(node)

    def update(self, data: Data, problem: Problem, nodes: Nodes, thorough: bool) -> None:
        """Unless `thorough`, charging and discharging exclude each other only where a price rewards waste."""
        battery, measured = self._battery, problem.state.of(self._battery).soc
        held = battery.name in problem.state.held
        data.bound(self._measured, measured * self._capacity, measured * self._capacity)
        low, high = (soc * self._capacity for soc in problem.soc_range(battery))
        value = problem.end_value_per_kwh(battery) * self._base
        for node, hours in zip(nodes.all, nodes.expected_hours, strict=True):
            (given, taken, discharging), step = self._parts[node.index], problem.steps[node.step]
            idle = IDLE_PREFERENCE * data.base_cost * nodes.probabilities[node.index]
            data.charge(hours * battery.cost_per_kwh * self._base + idle, given)
            data.charge(idle, taken)
            if not thorough and (step.islanded or min(step.import_price, step.export_price) >= 0):
                data.relax(discharging)
            for energy in (self.energy, self.least, self._most) if node.index in self.least else (self.energy,):
                data.bound(energy[node.index], low, high)
            self._expect(data, problem, nodes, node)
            self._come_back(data, node, measured, nodes.probabilities[node.index])
            if node.step == len(problem.steps) - 1:
                data.charge(-nodes.probabilities[node.index] * value, self.energy[node.index])
        self._prefer_now(data, problem, nodes)
        for t, kw in pinned_battery(problem, battery):
            for node in nodes.by_step[t]:
                data.require(self.p[node.index] == kw / self._base)
        if held:
            self._target.hold(data, problem, nodes, 0.0)
        for node in nodes.flows if held and not battery.droop else ():
            for variable in (*self._parts[node.index][:2], self._q[node.index]):
                data.bound(variable, 0, 0)

    def wastes(self, x: Solution, nodes: Nodes) -> bool:
        """Whether it charges and discharges at once somewhere."""
        return any(min(x[given], x[taken]) > 1e-8 for given, taken, _ in self._parts[: len(nodes.all)])

    def outcomes(self, x: Solution, nodes: Nodes, hz: list[float], vm: Reals) -> list[Values]:
        kw = [(x[given] - x[taken]) * self._base for given, taken, _ in self._parts]
        kvar = [x[q] * self._base for q in self._q]
        soc = [x[self.energy[node.origin]] / self._capacity for node in nodes.flows]
        refs = references(nodes, kw, kvar, hz, vm[:, self._bus].tolist())
        for node in nodes.flows if self._battery.balancing else ():
            if not nodes.all[node.origin].droops:
                refs[node.index]["ref_kw"] = kw[node.origin]
        return [{"kw": kw[i], "kvar": kvar[i], "soc": soc[i], **refs[i]} for i in range(len(kw))]

    def _power(self) -> tuple[Variable, Variable, Variable]:
        model, battery = self._model, self._battery
        most = battery.most_kw / self._base
        given, taken, discharging = model.variable(0, most), model.variable(0, most), model.binary()
        model.require(given <= most * discharging)
        model.require(taken <= most * (1 - discharging))
        return given, taken, discharging

    def _limit_kva(self, node: Node) -> None:
        model, battery = self._model, self._battery
        if battery.max_kva is None or math.hypot(battery.max_kw, battery.max_kvar) <= battery.max_kva:
            return
        (given, taken, _), q, size = self._parts[node.index], self._q[node.index], model.variable(0, math.inf)
        model.require(q <= size)
        model.require(-q <= size)
        for a, b in pairwise(i * math.pi / 2 / CHORDS for i in range(CHORDS + 1)):
            normal, reach = (a + b) / 2, battery.max_kva * math.cos((b - a) / 2)
            if math.cos(normal) * battery.max_kw + math.sin(normal) * battery.max_kvar > reach:
                model.require(math.cos(normal) * (given + taken) + math.sin(normal) * size <= reach / self._base)

    def _gain(self, node: Node) -> list[tuple[float, Variable]]:
        (given, taken, _), battery, hours = self._parts[node.index], self._battery, node.minutes / 60
        return [(hours * battery.charge_efficiency, taken), (-hours / battery.discharge_efficiency, given)]

    def _follow_every_path(self, node: Node) -> None:
        model, gain = self._model, sum(factor * power for factor, power in self._gain(node))
        least, most = self.least[node.index], self._most[node.index] = model.variable(), model.variable()
        for lowest, highest in [(self.least[i], self._most[i]) for i in node.earlier] or [(self._measured,) * 2]:
            model.require(least <= lowest + gain)
            model.require(most >= highest + gain)

    def _expect(self, data: Data, problem: Problem, nodes: Nodes, node: Node) -> None:
        chance = nodes.probabilities[node.index]
        before = [(weight / chance, self.energy[other.index]) for other, weight in nodes.arrivals(problem, node)]
        data.require_zero([*(before or [(1.0, self._measured)]), *self._gain(node), (-1.0, self.energy[node.index])])

    def _prefer_now(self, data: Data, problem: Problem, nodes: Nodes) -> None:
        """Expected charges hide the sunny paths on which a battery that waited for a better price fills, and spills."""
        now, sun_is_certain = problem.steps[0], len(nodes.by_step[-1]) == 1
        to_gain = max(step.import_price for step in problem.steps) - now.import_price
        if not self._battery.balancing or now.islanded or sun_is_certain or to_gain > WORTH_WAITING * now.import_price:
            return
        # No more than the wear, or it would pay to go round in a circle.
        bonus = min(to_gain, self._battery.cost_per_kwh) * self._base
        for node in nodes.by_step[0]:
            data.charge(-nodes.expected_hours[node.index] * bonus, self._parts[node.index][0])

    def _come_back(self, data: Data, node: Node, measured_soc: float, chance: float) -> None:
        """A charge measured outside its limits pays for as long as it stays there."""
        battery, stray, energy = self._battery, self._strays[node.index], self.energy[node.index]
        if battery.min_soc <= measured_soc <= battery.max_soc:
            return
        data.bound(stray, 0, math.inf)
        data.require(stray >= battery.min_soc * self._capacity - energy)
        data.require(stray >= energy - battery.max_soc * self._capacity)
        data.charge(STRONG_PREFERENCE * data.base_cost * chance * 60 / node.minutes, stray)
