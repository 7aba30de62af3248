"""A cycle's forecast and state, from which the problem of the whole site or of any part follows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from adapters.field.view import View
from adapters.forecasts.outlook import Origin
from config.network import Network
from daemon.planning.framing import as_learnt, corrected_steps
from daemon.supervision.monitor import Learnt
from optimizer.parts import is_planned_in_parts, part_of
from optimizer.problem import Problem
from optimizer.step import Step
from optimizer.valuation.sweep import valued


@dataclass(frozen=True)
class Frame:
    # As it is forecast, on the network as its breakers stand.
    whole: Problem
    # The steps after its horizon, over which stored energy is valued.
    beyond: tuple[Step, ...]
    # The value knows no network, so it does not guide a plan that is held by the network's limits.
    is_congested: bool
    view: View
    # For each part of that network.
    learnt: Sequence[Learnt]
    origins: Mapping[str, Origin]
    # A backtest's other strategies see a problem in their own way.
    adapt: Callable[[Problem], Problem] | None

    def problems(self) -> list[Problem]:
        """Islands come first. A part that no source can supply now has none, nor an island with no load."""
        is_divided = len(self.view.parts) > 1 and (self.view.islanded or is_planned_in_parts(self.whole))
        if not is_divided:
            return [self._as_measured(self._ahead, self.view, self.learnt)]
        parts = zip(self.whole.network.parts, self.view.parts, self.learnt, strict=True)
        fed = [(network, view, learnt) for network, view, learnt in parts if view.site.source_buses]
        problems = [self.of_part(*part) for part in fed]
        return sorted(filter(_is_worth_a_plan, problems), key=lambda problem: not problem.steps[0].islanded)

    def of_part(self, network: Network, view: View, learnt: Learnt) -> Problem:
        problem = part_of(self._ahead, network)
        problem = replace(problem, state=replace(problem.state, lost_grids=view.lost_grids))
        return self._as_measured(problem, view, [learnt])

    @property
    def _ahead(self) -> Problem:
        return replace(self.whole, steps=self.whole.steps + self.beyond)

    def _as_measured(self, problem: Problem, view: View, learnt: Sequence[Learnt]) -> Problem:
        steps = corrected_steps(problem.network, view, problem.steps, self.origins, Learnt.of_all(learnt).load_kw)
        problem = as_learnt(replace(problem, steps=steps), learnt)
        problem, count = self.adapt(problem) if self.adapt else problem, len(self.whole.steps)
        return valued(replace(problem, steps=problem.steps[:count]), problem.steps[count:], not self.is_congested)


def _is_worth_a_plan(problem: Problem) -> bool:
    site, state = problem.site, problem.state
    units = (unit for unit in site.generators if unit.droop)
    has_unit = any(state.of(unit).on or problem.locked_minutes(unit) <= 0 for unit in units)
    is_formed = has_unit or any(battery.droop for battery in site.batteries)
    has_load = problem.network.nominal_load_kw > 0 or site.has_own_loads
    return not problem.steps[0].islanded or (is_formed and has_load)
