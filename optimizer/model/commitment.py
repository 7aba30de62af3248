"""When a generator runs: starts, minimum up and down times, and the start delay."""

from itertools import groupby

from config.devices.generator import Generator
from optimizer.model.nodes import Nodes
from optimizer.problem import Problem
from optimizer.slr.builder import Block


class Commitment:
    """A part of the generator's block."""

    def __init__(self, block: Block, unit: Generator, problem: Problem, nodes: Nodes) -> None:
        self._block, self._unit = block, unit
        self._was_on = block.variable("was_on")
        self.on = block.binaries("on", nodes.steps)
        self.start = block.variables("start", nodes.steps, 0, 1)
        block.model.decide([self.on[node.step] for node in nodes.all])
        # A unit counts for a step if it is on line by the middle of it.
        delay_minutes = unit.start_delay_seconds / 60 - problem.site.horizon.step_minutes / 2
        before = [self._was_on, *self.on]
        for t in nodes.steps:
            block.require("starting", t, self.start[t] >= self.on[t] - before[t])
            recent = problem.steps_within(t, unit.min_up_minutes)
            if len(recent) > 1:
                block.require("minimum_up_time", t, sum(self.start[s] for s in recent) <= self.on[t])
            for s in problem.steps_within(t, max(unit.min_down_minutes, delay_minutes))[:-1]:
                block.require("minimum_down_time", (t, s), self.start[t] + before[s] <= 1)

    def update(self, problem: Problem) -> None:
        model, unit = self._block.model, self._unit
        measured, locked_minutes = problem.state.of(unit), problem.locked_minutes(unit)
        model.fix(self._was_on, measured.on)
        for on, offset in zip(self.on, problem.offsets_minutes, strict=True):
            if offset < locked_minutes:
                model.fix(on, measured.on)
        if unit.max_starts_per_day is not None:
            self._limit_starts(problem, unit.max_starts_per_day)

    def _limit_starts(self, problem: Problem, most: int) -> None:
        """In each 24 hours of the horizon; the last day's starts count against the first."""
        left = max(most - problem.state.of(self._unit).starts_in_last_day, 0)
        for day, steps in groupby(range(len(self.start)), lambda t: problem.offsets_minutes[t] // 1440):
            self._block.require("starts_a_day", day, sum(self.start[t] for t in steps) <= (most if day else left))
