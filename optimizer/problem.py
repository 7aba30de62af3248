"""What the planner is asked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import accumulate

import numpy as np

from config.devices.pv import Pv
from config.devices.tap_changer import TapChanger
from config.network import Network
from config.site import Site


@dataclass(frozen=True)
class Step:
    time: datetime
    minutes: int
    load_kw: float
    pv_clear_sky: float
    import_price: float
    export_price: float
    islanded: bool
    # Still connected, but the breaker is due to open: carry the site's own load, so that it opens gently.
    handover: bool = False

    @property
    def hours(self) -> float:
        return self.minutes / 60


@dataclass(frozen=True)
class GeneratorState:
    on: bool
    kw: float
    # How long it has been running, or stopped.
    minutes_in_state: float = math.inf
    # How long ago a unit that is not yet on line was told to start.
    minutes_starting: float = 0.0
    kvar: float = 0.0


@dataclass(frozen=True)
class PlantState:
    """The plant as last measured."""

    pv_state: int
    generators: Mapping[str, GeneratorState]
    taps: Mapping[str, int]
    # Generators and inverters that take no commands. A plan must leave them as they are.
    held: frozenset[str] = frozenset()
    # For a tap changer that is short of them, how many more changes it may make.
    tap_changes_left: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Problem:
    site: Site
    network: Network
    steps: tuple[Step, ...]
    state: PlantState
    levels: tuple[float, ...]
    transitions: tuple[tuple[float, ...], ...]

    def is_firm(self, step: int) -> bool:
        return step < self.site.horizon.firm_steps

    def available_kw(self, pv: Pv, step: int, pv_state: int) -> float:
        return pv.rated_kw * min(1.0, self.steps[step].pv_clear_sky * self.levels[pv_state])

    def base_steps_in(self, step: int) -> int:
        """How many moves of the chain, or of a tap changer's allowance, the step spans."""
        return self.steps[step].minutes // self.site.horizon.step_minutes

    def tap_travel(self, tap: TapChanger, step: int) -> int:
        """How far it may move into the step. One measured outside its range may always come back into it."""
        measured, left = self.state.taps[tap.name], self.state.tap_changes_left.get(tap.name)
        way_back = 0 if step else max(tap.min_position - measured, measured - tap.max_position)
        usual = tap.max_changes_per_step * self.base_steps_in(step)
        return max(way_back, usual if left is None else min(usual, left))

    @cached_property
    def offsets_minutes(self) -> list[int]:
        """When each step starts, counted from the first."""
        return [0, *accumulate(step.minutes for step in self.steps[:-1])]

    @cached_property
    def moves(self) -> list[list[list[float]]]:
        """For each step, the chances of arriving in it from each state before."""
        spans = [self.base_steps_in(t) for t in range(len(self.steps))]
        powers = {span: np.linalg.matrix_power(np.array(self.transitions), span).tolist() for span in set(spans)}
        return [powers[span] for span in spans]

    @cached_property
    def probabilities(self) -> list[dict[int, float]]:
        """For each step, the chance of each PV state that can occur."""
        now, steps = {self.state.pv_state: 1.0}, []
        for moves in self.moves:
            chances = (sum(p * moves[before][state] for before, p in now.items()) for state in range(len(moves)))
            now = {state: chance for state, chance in enumerate(chances) if chance > 0}
            steps.append(now)
        return steps
