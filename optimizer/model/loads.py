"""Metered loads, and their shedding by priority."""

from itertools import pairwise

from config.devices.load import Load
from config.devices.points import Values
from optimizer.model.nodes import Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Data, Expression, Solution, Structure, Variable

# In units of a typical step's cost: keeps a breaker still where switching gains next to nothing.
SWITCHING_PREFERENCE = 0.01


class _Switched:
    """One load. A breaker's position is the same in every PV state. After the steps come the losses of the grid."""

    def __init__(self, model: Structure, nodes: Nodes, load: Load, steps: int) -> None:
        self.load = load
        self.cases = list(range(steps)) + sorted({node.step for node in nodes.outages})
        self.case_of = [
            node.step if node.index == node.origin else self.cases.index(node.step, steps) for node in nodes.flows
        ]
        self.served = [model.binary() if load.sheddable else model.variable(1, 1) for _ in self.cases]
        # What the network's nominal load already holds of it, less what it draws.
        self.relief = [model.variable(-float("inf"), float("inf")) for _ in self.cases]
        self.exempt = [model.variable() for _ in range(steps)]
        self.was_served, self.sheds = model.variable(), [model.variable(0, 1) for _ in range(steps)]
        p, ratio = [self.relief[case] for case in self.case_of], load.kvar_per_kw(model.network)
        model.inject(load.bus, p, [ratio * relief for relief in p])
        model.decide([self.served[node.step] for node in nodes.all])
        for kept, step in zip(self.served[steps:], self.cases[steps:], strict=True):
            model.require(kept == self.served[step] if load.critical else kept <= self.served[step])


class LoadsBlock:
    def __init__(self, model: Structure, problem: Problem, nodes: Nodes) -> None:
        steps, self._base = len(problem.steps), model.base_kva
        self._loads = [_Switched(model, nodes, load, steps) for load in problem.site.loads]
        sheddable = [switched for switched in self._loads if switched.load.sheddable]
        for switched in sheddable:
            self._rest_after_shedding(model, switched, problem.offsets_minutes)
        for more, less in pairwise(sorted({switched.load.priority or 0 for switched in sheddable})):
            for case, step in enumerate(sheddable[0].cases):
                # Nothing of a class is served unless all of the more important ones is.
                gate = model.variable(0, 1)
                for other in sheddable:
                    if (other.load.priority or 0) <= more:
                        model.require(gate <= other.served[case] + other.exempt[step])
                    elif other.load.priority == less:
                        model.require(other.served[case] <= gate + other.exempt[step])

    def update(self, data: Data, problem: Problem) -> None:
        for switched in self._loads:
            load, measured = switched.load, problem.load_state(switched.load)
            data.bound(switched.was_served, measured.served, measured.served)
            for case, t in enumerate(switched.cases):
                kw, served = problem.demand_kw(load, t), switched.served[case]
                data.require_zero(
                    [(1.0, switched.relief[case]), (kw / self._base, served)],
                    -kw / self._base * bool(load.share_of_bus),
                )
                if case != t:  # on losing the grid, keep what can be kept
                    data.charge(-SWITCHING_PREFERENCE * data.base_cost, served)
                elif load.lost_load_cost_per_kwh:
                    data.charge_unless(load.lost_load_cost_per_kwh * kw * problem.steps[t].hours, served)
                    data.charge_unless(SWITCHING_PREFERENCE * data.base_cost, served)
                    data.charge(SWITCHING_PREFERENCE * data.base_cost, switched.sheds[t])
                if (fixed := problem.fixed_breaker(load, t)) is not None:
                    data.bound(served, fixed, fixed)
                    data.bound(switched.exempt[t], 1, 1)

    def outcomes(self, x: Solution, problem: Problem) -> dict[str, list[Values]]:
        outcomes: dict[str, list[Values]] = {}
        for switched in self._loads:
            served = [x[variable] > 0.5 for variable in switched.served]
            by_case = [
                {"served": on, "kw": on * problem.demand_kw(switched.load, t)}
                for on, t in zip(served, switched.cases, strict=True)
            ]
            outcomes[switched.load.name] = [by_case[case] for case in switched.case_of]
        return outcomes

    def _rest_after_shedding(self, model: Structure, switched: _Switched, offsets: list[int]) -> None:
        before: list[Expression] = [switched.was_served, *switched.served]
        sheds: list[Variable] = switched.sheds
        for t, offset in enumerate(offsets):
            model.require(sheds[t] >= before[t] - switched.served[t])
            recent = [s for s in range(t + 1) if offset - offsets[s] < switched.load.min_off_minutes]
            if len(recent) > 1:
                model.require(sum(sheds[s] for s in recent) <= 1 - switched.served[t])
