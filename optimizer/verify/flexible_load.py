"""A load that needs an energy by a deadline."""

import math
from functools import cached_property

from config.devices.flexible_load import FlexibleLoad
from config.devices.points import Values
from optimizer.needs import NEGLIGIBLE_KWH, Need, needs_of
from optimizer.verify.check import DeviceCheck, Totals
from optimizer.verify.findings import TOLERANCE, Findings


class FlexibleLoadCheck(DeviceCheck[FlexibleLoad]):
    def check_horizon(self, findings: Findings) -> None:
        most_kw = {t: kw for need in self._needs for t, kw in need.most_kw.items()}
        for here, planned in self.by_step(findings):
            kw = planned["kw"]
            self.check_all_states(findings, here.step, "one power a step", "kw", kw, "kW")
            here.within("power", self.name, kw, 0, most_kw.get(here.step, 0), "kW")
            here.exceeds("least power", self.name, min(kw, self.device.min_kw - kw), "kW")
        at_the_end = findings.at(len(self.steps) - 1, self.steps[-1].outcomes[0].pv_state)
        for need in self._needs:
            excess_kwh = self._energy_kwh(need) - need.most_kwh
            at_the_end.exceeds("maximum energy", self.name, excess_kwh - self._rounding_kwh(need), "kWh")

    def check_outage(self, findings: Findings, planned: Values, before: Values) -> None:
        findings.equal("flexible load switched off", self.name, planned["kw"], 0, "kW")

    def totals(self) -> Totals:
        missed_kwh = sum(max(need.least_kwh - self._energy_kwh(need), 0) for need in self._needs)
        named_kwh = missed_kwh if missed_kwh > NEGLIGIBLE_KWH else 0.0
        return Totals(cost=self.device.shortfall_cost_per_kwh * missed_kwh, missed_kwh=named_kwh)

    @cached_property
    def _needs(self) -> list[Need]:
        return needs_of(self.problem, self.device)

    @cached_property
    def _kw(self) -> list[float]:
        return [step.outcomes[0].devices[self.name]["kw"] for step in self.steps]

    def _energy_kwh(self, need: Need) -> float:
        return sum(hours * self._kw[t] for t, hours in need.hours.items())

    def _rounding_kwh(self, need: Need) -> float:
        """It may be offered more than it needs only if no step could be lowered, or left out, instead."""
        min_kw, near_kw = self.device.min_kw, TOLERANCE * self.problem.network.base_kva
        running = [t for t in need.hours if self._kw[t] > 0]
        at_least_power = all(math.isclose(self._kw[t], min_kw, abs_tol=near_kw) for t in running)
        if not at_least_power or need.most_kwh <= NEGLIGIBLE_KWH:
            return 0.0
        return min_kw * min((need.hours[t] for t in running), default=0)
