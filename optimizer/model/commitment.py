"""When a generator runs: starts, minimum up and down times, and the start delay."""

from config.devices.generator import Generator
from optimizer.model.nodes import Nodes
from optimizer.model.preferences import STRONG_PREFERENCE
from optimizer.problem import Problem
from optimizer.slr.builder import Data, Structure


class CommitmentBlock:
    def __init__(self, model: Structure, problem: Problem, nodes: Nodes, unit: Generator) -> None:
        self._unit, offsets = unit, problem.offsets_minutes
        # A unit counts for a step if it is on line by the middle of it.
        self._delay_minutes = unit.start_delay_seconds / 60 - problem.site.horizon.step_minutes / 2
        self._was_on = model.variable()
        self.on = [model.binary() for _ in offsets]
        self._starts = [model.variable(0, 1) for _ in offsets]
        model.decide([self.on[node.step] for node in nodes.all])
        before = [self._was_on, *self.on]
        for t, (on, start) in enumerate(zip(self.on, self._starts, strict=True)):
            model.require(start >= on - before[t])
            # A recent start keeps the unit on, and a unit that ran recently cannot start again.
            recent = [s for s in range(t + 1) if offsets[t] - offsets[s] < unit.min_up_minutes]
            if len(recent) > 1:
                model.require(sum(self._starts[s] for s in recent) <= on)
            rest_minutes = max(unit.min_down_minutes, self._delay_minutes)
            recent = [s for s in range(t + 1) if offsets[t] - offsets[s] < rest_minutes]
            for first in recent[:-1]:
                model.require(start + before[first] <= 1)

    def update(self, data: Data, problem: Problem) -> list[bool]:
        """Returns whether the unit can run in each step."""
        unit, measured = self._unit, problem.state.of(self._unit)
        data.bound(self._was_on, measured.on, measured.on)
        locked_minutes = problem.locked_minutes(unit)
        for t, (step, offset) in enumerate(zip(problem.steps, problem.offsets_minutes, strict=True)):
            data.charge(unit.no_load_cost_per_hour * step.hours, self.on[t])
            data.charge(unit.start_cost, self._starts[t])
            if t and problem.steps[t - 1].handover:  # a start as the breaker opens comes too late
                data.charge(STRONG_PREFERENCE * data.base_cost, self._starts[t])
            if offset < locked_minutes:
                data.bound(self.on[t], measured.on, measured.on)
        if unit.max_starts_per_day is not None:
            self._limit_starts(data, problem, unit.max_starts_per_day)
        return [measured.on or offset >= locked_minutes for offset in problem.offsets_minutes]

    def _limit_starts(self, data: Data, problem: Problem, most: int) -> None:
        """In each 24 hours of the horizon; the last day's starts count against the first."""
        left = max(most - problem.state.of(self._unit).starts_in_last_day, 0)
        for day in {offset // 1440 for offset in problem.offsets_minutes}:
            starts = [
                s for s, offset in zip(self._starts, problem.offsets_minutes, strict=True) if offset // 1440 == day
            ]
            data.require(sum(starts) <= (most if day else left))
