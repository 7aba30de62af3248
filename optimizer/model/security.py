"""What ties the units together: a former for each island, spinning reserve, and energy for an outage."""

import math
from collections.abc import Mapping

from optimizer.model.battery import BatteryBlock
from optimizer.model.demand_charge import DemandChargeBlock
from optimizer.model.generator import GeneratorBlock
from optimizer.model.nodes import Nodes
from optimizer.model.preferences import STRONG_PREFERENCE
from optimizer.problem import Problem
from optimizer.slr.builder import Data, Structure

# The buffer covers a load that comes this many bands above its forecast.
BUFFER_BANDS = 2
# In units of a typical step's cost, for each base step: about a start's cost times the chance of needing one.
BUFFER_PREFERENCE = 0.7


class SecurityRows:
    def __init__(
        self,
        model: Structure,
        nodes: Nodes,
        generators: Mapping[str, GeneratorBlock],
        batteries: Mapping[str, BatteryBlock],
        peak: DemandChargeBlock | None,
    ) -> None:
        self._base, self._generators, self._batteries = model.base_kva, generators, batteries
        self._lacking = [model.variable() for _ in nodes.all if nodes.outages and batteries]
        self._peak, self._unbuffered = peak, [model.variable() for _ in self._lacking if peak]

    def update(self, data: Data, problem: Problem, nodes: Nodes, can_run: Mapping[str, list[bool]]) -> None:
        losing_the_grid = {node.step for node in nodes.outages}
        for t, step in enumerate(problem.steps):
            able = [block.on[t] for name, block in self._generators.items() if can_run[name][t]]
            # With no unit able to form the island the model stays solvable, and the verifier names the reason.
            if (step.islanded or t in losing_the_grid) and able and not problem.forming_batteries:
                data.require(sum(able) >= 1)
            if step.islanded and problem.reserve_kw(t):
                self._keep_reserve(data, problem, nodes, t)
            if t in losing_the_grid:
                self._keep_energy(data, problem, nodes, t)
            elif self._lacking and not step.islanded:
                self._expect_to_keep_energy(data, problem, nodes, t)

    def _keep_reserve(self, data: Data, problem: Problem, nodes: Nodes, t: int) -> None:
        for node in nodes.by_step[t]:
            room = [
                unit.max_kw / self._base * self._generators[unit.name].on[t] - self._generators[unit.name].p[node.index]
                for unit in problem.site.generators
            ]
            room += [b.max_kw / self._base - self._batteries[b.name].p[node.index] for b in problem.forming_batteries]
            if room:
                data.require(sum(room) >= problem.reserve_kw(t) / self._base)

    def _keep_energy(self, data: Data, problem: Problem, nodes: Nodes, t: int) -> None:
        site, (hours, needed_kwh) = problem.site, problem.outage_need(t)
        running = [hours * unit.max_kw / self._base * self._generators[unit.name].on[t] for unit in site.generators]
        for node in nodes.by_step[t]:
            stored = [
                b.discharge_efficiency
                * (self._batteries[b.name].least[node.index] - problem.soc_range(b)[0] * b.capacity_kwh / self._base)
                for b in site.batteries
                if b.name not in problem.state.held
            ]
            if running or stored:
                data.require(sum(running + stored) >= needed_kwh / self._base)

    def _expect_to_keep_energy(self, data: Data, problem: Problem, nodes: Nodes, t: int) -> None:
        """A later step will be firm in its turn. A plan that spent its energy would then have to buy it back."""
        batteries = [b for b in problem.site.batteries if b.name not in problem.state.held]
        _, outage_kwh = problem.outage_need(t)
        needed_kwh = outage_kwh + sum(b.discharge_efficiency * b.min_soc * b.capacity_kwh for b in batteries)
        if needed_kwh >= sum(b.discharge_efficiency * b.max_soc * b.capacity_kwh for b in batteries):
            return  # a generator will have to run
        step, base_hours = problem.steps[t], problem.site.horizon.step_minutes / 60
        # A load above its forecast needs more energy kept, and leaves less room to charge below the billing peak.
        # With no buffer against that, the step would have to start a generator or shed load when its turn comes.
        buffer_kwh = BUFFER_BANDS * step.load_band_kw * (outage_kwh / (step.total_load_kw or 1) + base_hours)
        for node in nodes.by_step[t]:
            stored = [(b.discharge_efficiency, self._batteries[b.name].energy[node.index]) for b in batteries]
            lacking, weight = self._lacking[node.index], data.base_cost * nodes.probabilities[node.index]
            data.bound(lacking, 0, math.inf)
            data.require_at_least([*stored, (1.0, lacking)], needed_kwh / self._base)
            data.charge(STRONG_PREFERENCE * weight, lacking)
            if self._peak and buffer_kwh:
                unbuffered = self._unbuffered[node.index]
                charging = [(base_hours * sign, power) for sign, power in self._peak.room(node)]
                data.bound(unbuffered, 0, math.inf)
                data.require_at_least([*stored, *charging, (1.0, unbuffered)], (needed_kwh + buffer_kwh) / self._base)
                data.charge(BUFFER_PREFERENCE * weight * problem.base_steps_in(t), unbuffered)
