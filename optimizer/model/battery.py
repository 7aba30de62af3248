"""A battery: its power, and the charge that follows from the path through the PV states."""

import math
from itertools import pairwise

from config.devices.battery import Battery
from config.devices.points import Values
from optimizer.model.block import DeviceBlock, Former, Share, Solved, Store, Terms
from optimizer.model.droop import kvar_owners, references
from optimizer.model.nodes import Node, Nodes
from optimizer.model.preferences import HOLDING_PREFERENCE, IDLE_PREFERENCE, STRONG_PREFERENCE, Target
from optimizer.model.ties import ReactivePower
from optimizer.pins import pinned_battery
from optimizer.problem import Problem
from optimizer.slr.builder import Expression, Model, Solution, weighted_sum

# Chords in each quarter of the kVA circle. They give away at most 0.5% of it.
CHORDS = 8


class BatteryBlock(DeviceBlock):
    """Energy is in per-unit hours. Each node has the expected energy, given its state, at the end of its step.
    In firm steps it also has the least and the most that any path to it leaves.
    """

    def __init__(self, model: Model, battery: Battery, problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, battery)
        self._battery, self._capacity = battery, battery.capacity_kwh / self.base
        owners = self._power_owners(nodes)
        self._p = self._active_power(owners)
        most_q = battery.max_kvar / self.base
        self._q = ReactivePower(self, kvar_owners(battery.droop, nodes), most_q)
        model.inject(battery.bus, self._p, self._q.net if most_q else ())
        model.decide(self._discharging[: len(nodes.all)])
        self._limit_kva([n for n, owner in enumerate(owners) if n == owner or battery.droop])
        self._gain = [self._gain_in(node) for node in nodes.all]
        self._measured = self.variable("measured")
        self._energy = self.variables("energy", range(len(nodes.all)))
        self._stray = self.variables("stray", range(len(nodes.all)))
        self._follow_every_path([node for node in nodes.all if problem.is_firm(node.step)])
        self._held_p = Target(self, "held_p", nodes, self._p)
        if battery.droop:
            self.former = Former(battery.droop, self._p, self._q.net, balancing=battery.balancing)

    def update(self, problem: Problem, nodes: Nodes) -> None:
        model, battery = self.model, self._battery
        model.fix(self._measured, problem.state.of(battery).soc * self._capacity)
        low, high = (soc * self._capacity for soc in problem.soc_range(battery))
        for energy in (*self._energy, *self._least, *self._most):
            model.bound(energy, low, high)
        for node in nodes.all:
            self._expect(problem, nodes, node)
            # At first, charging and discharging exclude each other only where a price rewards waste.
            step = problem.steps[node.step]
            if step.islanded or min(step.import_price, step.export_price) >= 0:
                model.relax(self._discharging[node.index])
        if self._is_astray(problem):
            self._measure_straying()
        for t, kw in pinned_battery(problem, battery):
            for node in nodes.by_step[t]:
                self.require("pin", node.index, self._p[node.index] == kw / self.base)
        if self.name in problem.state.held:
            self._held_p.hold(problem, nodes, 0.0)
            for variable in () if battery.droop else (*self.given, *self.taken, *self._q.given, *self._q.taken):
                model.fix(variable, 0)

    def costs(self, problem: Problem, nodes: Nodes) -> Terms:
        battery, last = self._battery, nodes.by_step[-1]
        terms = {"wear": battery.cost_per_kwh * self.base * nodes.energy(self.given)}
        if not problem.end_value:
            at_the_end = sum(nodes.probabilities[node.index] * self._energy[node.index] for node in last)
            gained_kwh = self.base * at_the_end - problem.state.of(battery).soc * battery.capacity_kwh
            terms["stored_value"] = -problem.end_value_per_kwh(battery) * gained_kwh
        return terms

    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        terms = {
            "idle": IDLE_PREFERENCE * (nodes.expected(self.given) + nodes.expected(self.taken)),
            "kvar": self._q.preference(nodes),
        }
        if self._is_astray(problem):
            weights = (nodes.probabilities[node.index] * 60 / node.minutes for node in nodes.all)
            terms["come_back"] = STRONG_PREFERENCE * weighted_sum(weights, self._stray)
        if self.name in problem.state.held:
            terms["held"] = HOLDING_PREFERENCE * self._held_p.missed
        return terms

    def planned(self, solved: Solved) -> list[Values]:
        x, nodes = solved.x, solved.nodes
        kw = [(x[given] - x[taken]) * self.base for given, taken in zip(self.given, self.taken, strict=True)]
        kvar = [q * self.base for q in self._q.solved(x)]
        planned: list[Values] = []
        for node, refs in zip(nodes.flows, references(solved, self._battery, kw, kvar), strict=True):
            soc = x[self._energy[node.origin]] / self._capacity
            figures = {"kw": kw[node.index], "kvar": kvar[node.index], "soc": soc, **refs}
            if self._battery.balancing and not nodes.all[node.origin].droops:
                figures["ref_kw"] = kw[node.origin]
            planned.append(figures)
        return planned

    def shares(self) -> dict[str, Share]:
        most_p, most_q = self._battery.max_kw / self.base, self._battery.max_kvar / self.base
        return {"p": Share(self.name, self._p, most_p), "q": Share(self.name, self._q.net, most_q)}

    def outage_energy(self, problem: Problem, node: Node, hours: float) -> Expression:
        if self.name in problem.state.held:
            return 0
        empty = problem.soc_range(self._battery)[0] * self._capacity
        return self._battery.discharge_efficiency * (self._least[node.index] - empty)

    def spare_energy(self, problem: Problem, node: Node) -> Expression:
        empty = problem.soc_range(self._battery)[0] * self._capacity
        return self._battery.discharge_efficiency * (self._energy[node.index] - empty)

    def store(self, problem: Problem) -> Store | None:
        if self.name in problem.state.held:
            return None
        usable = self._battery.discharge_efficiency
        empty, full = (usable * soc * self._capacity for soc in (self._battery.min_soc, self._battery.max_soc))
        return Store([usable * energy - empty for energy in self._energy], full - empty)

    def wastes(self, x: Solution) -> bool:
        """Whether it charges and discharges at once somewhere."""
        return any(min(x[self.given[n]], x[self.taken[n]]) > 1e-8 for n in range(len(self._energy)))

    def _power_owners(self, nodes: Nodes) -> list[int]:
        """For each node, the node whose power it has: its own, or that of the command which it follows."""
        owners: list[int] = []
        for node in nodes.flows:
            responds = self._battery.droop if node.droops else self._battery.balancing
            if responds or node.index == node.leader:
                owners.append(node.index)
            else:
                owners.append(owners[node.origin if node.is_outage else node.leader])
        return owners

    def _active_power(self, owners: list[int]) -> list[Expression]:
        most, most_taken = self._battery.most_kw / self.base, self._battery.most_charge_kw / self.base
        self.given = self.variables("given", owners, 0, most)
        self.taken = self.variables("taken", owners, 0, most_taken)
        self._discharging = self.binaries("discharging", owners)
        for n in dict.fromkeys(owners):
            self.require("discharge_only", n, self.given[n] <= most * self._discharging[n])
            self.require("charge_only", n, self.taken[n] <= most_taken * (1 - self._discharging[n]))
        return [given - taken for given, taken in zip(self.given, self.taken, strict=True)]

    def _limit_kva(self, where: list[int]) -> None:
        battery = self._battery
        most_kw = max(battery.max_kw, battery.charge_kw)
        if battery.max_kva is None or math.hypot(most_kw, battery.max_kvar) <= battery.max_kva:
            return
        for n in where:
            q_size = self._q.given[n] + self._q.taken[n]
            for i, (a, b) in enumerate(pairwise(i * math.pi / 2 / CHORDS for i in range(CHORDS + 1))):
                cos, sin = math.cos((a + b) / 2), math.sin((a + b) / 2)
                reach = battery.max_kva * math.cos((b - a) / 2)
                if cos * most_kw + sin * battery.max_kvar > reach:
                    along = cos * self.given[n] + cos * self.taken[n] + sin * q_size
                    self.require("rating", (n, i), along <= reach / self.base)

    def _gain_in(self, node: Node) -> Expression:
        battery, hours, n = self._battery, node.minutes / 60, node.index
        return hours * battery.charge_efficiency * self.taken[n] - hours / battery.discharge_efficiency * self.given[n]

    def _follow_every_path(self, firm: list[Node]) -> None:
        """The firm nodes come first, so their indices run from 0."""
        self._least = self.variables("least", range(len(firm)))
        self._most = self.variables("most", range(len(firm)))
        for node in firm:
            n, before = node.index, [(self._least[m], self._most[m]) for m in node.earlier]
            for i, (lowest, highest) in enumerate(before or [(self._measured, self._measured)]):
                self.require("emptiest_path", (n, i), self._least[n] <= lowest + self._gain[n])
                self.require("fullest_path", (n, i), self._most[n] >= highest + self._gain[n])

    def _expect(self, problem: Problem, nodes: Nodes, node: Node) -> None:
        n, chance = node.index, nodes.probabilities[node.index]
        ways = [weight / chance * self._energy[other.index] for other, weight in nodes.arrivals(problem, node)]
        self.require("energy_balance", n, sum(ways or [self._measured]) + self._gain[n] - self._energy[n] == 0)

    def _is_astray(self, problem: Problem) -> bool:
        return not self._battery.min_soc <= problem.state.of(self._battery).soc <= self._battery.max_soc

    def _measure_straying(self) -> None:
        """A charge measured outside its limits pays for as long as it stays there."""
        for n, (stray, energy) in enumerate(zip(self._stray, self._energy, strict=True)):
            self.model.bound(stray, 0, math.inf)
            self.require("stray_below", n, stray >= self._battery.min_soc * self._capacity - energy)
            self.require("stray_above", n, stray >= energy - self._battery.max_soc * self._capacity)
