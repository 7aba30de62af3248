"""What the verifier asks of each kind of device."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from config.devices.device import Device
from config.devices.points import Values
from optimizer.plan import Outcome, PlannedStep
from optimizer.problem import Problem
from optimizer.verify.findings import Findings

Kind = TypeVar("Kind", bound=Device)
# A value within this share of its limit is at it.
NEAR = 2e-3


@dataclass(frozen=True)
class Totals:
    """A device's part in the verdict, as expected over the horizon."""

    # Beside its cost per hour.
    cost: float = 0.0
    stored_value: float = 0.0
    tap_changes: float = 0.0
    missed_kwh: float = 0.0


class DeviceCheck(Generic[Kind]):
    """One device in one plan. A kind overrides what it has: by default there is no rule, no cost and no offer."""

    def __init__(self, device: Kind, problem: Problem, steps: Sequence[PlannedStep]) -> None:
        self.device, self.name = device, device.name
        self.problem, self.steps = problem, steps

    def check_outcome(self, findings: Findings, planned: Values, outcome: Outcome) -> None:
        """The rules within one step and PV state. They are checked for the loss of the grid too."""

    def check_horizon(self, findings: Findings) -> None:
        """The rules across steps and PV states."""

    def check_outage(self, findings: Findings, planned: Values, before: Values) -> None:
        """What may change at the moment of losing the grid."""

    def command(self, t: int) -> Mapping[str, str]:
        """The figures that a firm step must have the same in every PV state, with their units."""
        return {}

    def cost_per_hour(self, t: int, planned: Values) -> float:
        return 0.0

    def totals(self) -> Totals:
        return Totals()

    def injected_kva(self, t: int, planned: Values) -> complex:
        """Into its bus, on top of the network's nominal load."""
        kva = complex(planned.get("kw", 0), planned.get("kvar", 0))
        return -kva if self.device.consumes else kva

    def shedding_priority(self, t: int) -> int | None:
        """None unless the plan may choose whether it is `served`."""
        return None

    def outage_kwh(self, t: int, outcome: Outcome, hours: float) -> float:
        """What it is sure to have for an outage of so many hours after this outcome."""
        return 0.0

    def spare_kwh(self, planned: Values) -> float:
        """What it could still deliver at the end of the step."""
        return math.inf

    def at_limits(self, t: int, planned: Values, outcome: Outcome) -> Mapping[str, bool]:
        """For people: whether each of its limits binds."""
        return {}

    def at_kvar_limits(self, planned: Values) -> Mapping[str, bool]:
        """The same for its reactive power, each named by its setting."""
        return {}

    def reason(self, t: int, binding: Collection[str]) -> str | None:
        """For people: the likeliest reason for what it does in a step, in which these limits bind elsewhere."""
        return None

    def by_step(self, findings: Findings) -> Iterator[tuple[Findings, Values]]:
        """Its figures in each step's first outcome."""
        for t, step in enumerate(self.steps):
            yield findings.at(t, step.outcomes[0].pv_state), step.outcomes[0].devices[self.name]

    def transitions(self) -> Iterator[tuple[int, int, float, Values, Values]]:
        """Each that can occur: its step, PV state and chance, and the figures before and after.

        Before the first step come the fields of the measured state.
        """
        problem = self.problem
        earlier: list[tuple[int, float, Values]] = [(problem.state.pv_state, 1.0, vars(problem.state.of(self.device)))]
        for t, step in enumerate(self.steps):
            now = [(o.pv_state, problem.probabilities[t][o.pv_state], o.devices[self.name]) for o in step.outcomes]
            for state, _, after in now:
                for old_state, chance, before in earlier:
                    if move := problem.moves[t][old_state][state]:
                        yield t, state, chance * move, before, after
            earlier = now

    def check_all_states(self, findings: Findings, t: int, law: str, key: str, value: float, unit: str) -> None:
        """That a figure has this value in every PV state of a step."""
        for outcome in self.steps[t].outcomes:
            findings.at(t, outcome.pv_state).equal(law, self.name, outcome.devices[self.name][key], value, unit)


def at_max_kvar(planned: Values, max_kvar: float) -> Mapping[str, bool]:
    """For a device that can give as much as it can take."""
    return {f"max_kvar = {max_kvar:g}": abs(planned["kvar"]) >= (1 - NEAR) * max_kvar}


def first_that_holds(causes: Mapping[str, bool]) -> str:
    return next(text for text, holds in causes.items() if holds)
