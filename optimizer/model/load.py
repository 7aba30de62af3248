"""A metered load, and its breaker if it can be shed."""

from config.devices.load import Load
from config.devices.points import Values
from optimizer.model.block import Breaker, DeviceBlock, Solved, Terms
from optimizer.model.nodes import Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Model, Variable, weighted_sum

# In units of a typical step's cost: keeps a breaker still where switching gains next to nothing.
SWITCHING_PREFERENCE = 0.01


class LoadBlock(DeviceBlock):
    """A breaker's position is the same in every PV state: `served` in a step, and `kept` if the grid is lost in it."""

    def __init__(self, model: Model, load: Load, problem: Problem, nodes: Nodes) -> None:
        super().__init__(model, load)
        self._load = load
        outage_steps = sorted({node.step for node in nodes.outages})
        self._served = self._closed("served", list(nodes.steps))
        self._kept = dict(zip(outage_steps, self._closed("kept", outage_steps), strict=True))
        model.decide([self._served[node.step] for node in nodes.all])
        for t, kept in self._kept.items():
            self.require("outage_list", t, kept == self._served[t] if load.critical else kept <= self._served[t])
        # What the network's nominal load already holds of it, less what it draws.
        cases = [(node.step, node.is_outage) for node in nodes.flows]
        p = self.variables("relief", cases)
        model.switch(p if load.sheddable else ())
        self._relief = dict(zip(cases, p, strict=True))
        kvar_per_kw = load.kvar_per_kw(model.network)
        model.inject(load.bus, p, [kvar_per_kw * relief for relief in p])
        self._exempt = self.variables("exempt", nodes.steps)
        self._was_served = self.variable("was_served")
        if load.priority:
            self._rest_after_shedding(problem, nodes)
            self.breaker = Breaker(load.priority, self._served, self._kept, self._exempt)

    def update(self, problem: Problem, nodes: Nodes) -> None:
        model, load = self.model, self._load
        model.fix(self._was_served, problem.load_state(load).served)
        for (t, is_outage), relief in self._relief.items():
            closed, demand = self._breaker_in(t, is_outage), problem.demand_kw(load, t) / self.base
            if_open = demand * load.in_bus_load
            model.bound(relief, *sorted((if_open - demand, if_open)))
            self.require("demand", (t, is_outage), relief + demand * closed == if_open)
            if (fixed := problem.fixed_breaker(load, t)) is not None:
                model.fix(closed, fixed)
                model.fix(self._exempt[t], 1)

    def costs(self, problem: Problem, nodes: Nodes) -> Terms:
        if not self._load.lost_load_cost_per_kwh:
            return {}
        demands_kwh = [problem.demand_kw(self._load, t) * step.hours for t, step in enumerate(problem.steps)]
        lost_kwh = sum(demands_kwh) - weighted_sum(demands_kwh, self._served)
        terms = {"lost_load": self._load.lost_load_cost_per_kwh * lost_kwh}
        if self._load.cost_per_interruption:
            terms["interruptions"] = self._load.cost_per_interruption * sum(self._shed)
        return terms

    def preferences(self, problem: Problem, nodes: Nodes) -> Terms:
        if not self.breaker:
            return {}
        steps_shed = len(self._served) - sum(self._served)
        return {
            "switching": SWITCHING_PREFERENCE * (steps_shed + sum(self._shed)),
            "kept_in_outage": -SWITCHING_PREFERENCE * sum(self._kept.values()),
        }

    def planned(self, solved: Solved) -> list[Values]:
        planned: dict[tuple[int, bool], Values] = {}
        for t, is_outage in self._relief:
            served = solved.x[self._breaker_in(t, is_outage)] > 0.5
            planned[t, is_outage] = {"served": served, "kw": served * solved.problem.demand_kw(self._load, t)}
        return [planned[node.step, node.is_outage] for node in solved.nodes.flows]

    def _closed(self, name: str, steps: list[int]) -> list[Variable]:
        return self.binaries(name, steps) if self._load.sheddable else self.variables(name, steps, 1, 1)

    def _breaker_in(self, t: int, is_outage: bool) -> Variable:
        return self._kept[t] if is_outage else self._served[t]

    def _rest_after_shedding(self, problem: Problem, nodes: Nodes) -> None:
        self._shed = self.variables("shed", nodes.steps, 0, 1)
        before = [self._was_served, *self._served]
        for t in nodes.steps:
            self.require("shedding", t, self._shed[t] >= before[t] - self._served[t])
            recent = problem.steps_within(t, self._load.rest_minutes)
            if len(recent) > 1:
                self.require("minimum_off_time", t, sum(self._shed[s] for s in recent) <= 1 - self._served[t])
