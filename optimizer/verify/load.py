"""A metered load, and its breaker."""

from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise

from config.devices.load import Load
from config.devices.points import Values
from optimizer.plan import Outcome
from optimizer.verify.check import DeviceCheck, Totals
from optimizer.verify.findings import Findings


class LoadCheck(DeviceCheck[Load]):
    def check_outcome(self, findings: Findings, planned: Values, outcome: Outcome) -> None:
        findings.equal("load", self.name, planned["kw"], planned["served"] * self._demand_kw[findings.step], "kW")
        if (fixed := self._fixed[findings.step]) is not None:
            findings.equal("a breaker that cannot move", self.name, planned["served"], fixed, "")

    def check_horizon(self, findings: Findings) -> None:
        measured = self.problem.load_state(self.device)
        was_served, shed_at = measured.served, -measured.minutes_in_state
        for (here, planned), now in zip(self.by_step(findings), self.problem.offsets_minutes, strict=True):
            self.check_all_states(findings, here.step, "one breaker position a step", "served", planned["served"], "")
            if was_served:
                shed_at = now
            elif planned["served"]:
                here.exceeds("minimum off time", self.name, self.device.rest_minutes - (now - shed_at), "min")
            was_served = bool(planned["served"])

    def check_outage(self, findings: Findings, planned: Values, before: Values) -> None:
        kept, served = planned["served"], before["served"]
        listed = self.steps[findings.step].if_islanded[0].devices[self.name]["served"]
        findings.equal("one shedding list", self.name, kept, listed, "")
        findings.within("load kept", self.name, kept, served and self.device.critical, served, "")

    def cost_per_hour(self, t: int, planned: Values) -> float:
        return 0.0 if planned["served"] else (self.device.lost_load_cost_per_kwh or 0) * self._demand_kw[t]

    def totals(self) -> Totals:
        served = [
            self.problem.load_state(self.device).served,
            *(step.outcomes[0].devices[self.name]["served"] for step in self.steps),
        ]
        interruptions = sum(before > after for before, after in pairwise(served))
        return Totals(cost=self.device.cost_per_interruption * interruptions)

    def injected_kva(self, t: int, planned: Values) -> complex:
        """A share of a bus's load is in the nominal load already, so only its shedding changes anything."""
        kw = self.device.in_bus_load * self._demand_kw[t] - planned["kw"]
        return kw * complex(1, self.device.kvar_per_kw(self.problem.network))

    def shedding_priority(self, t: int) -> int | None:
        return self.device.priority if self._fixed[t] is None else None

    def at_limits(self, t: int, planned: Values, outcome: Outcome) -> Mapping[str, bool]:
        return {"shed": not planned["served"]}

    @cached_property
    def _demand_kw(self) -> list[float]:
        return [self.problem.demand_kw(self.device, t) for t in range(len(self.steps))]

    @cached_property
    def _fixed(self) -> list[bool | None]:
        return [self.problem.fixed_breaker(self.device, t) for t in range(len(self.steps))]
