"""A load that needs an energy by a deadline."""

from functools import cached_property

from config.devices.flexible_load import FlexibleLoad
from config.devices.points import Values
from optimizer.problem import Need
from optimizer.verify.check import DeviceCheck, Totals
from optimizer.verify.findings import Findings

WORTH_NAMING_KWH = 0.05


class FlexibleLoadCheck(DeviceCheck[FlexibleLoad]):
    def check_horizon(self, findings: Findings) -> None:
        most_kw = {t: kw for need in self._needs for t, kw in need.most_kw.items()}
        for here, planned in self.by_step(findings):
            self.check_all_states(findings, here.step, "one power a step", "kw", planned["kw"], "kW")
            here.within("power", self.name, planned["kw"], 0, most_kw.get(here.step, 0), "kW")
        for need in self._needs:
            here.exceeds("maximum energy", self.name, self._energy_kwh(need) - need.most_kwh, "kWh")

    def check_outage(self, findings: Findings, planned: Values, before: Values) -> None:
        findings.equal("flexible load switched off", self.name, planned["kw"], 0, "kW")

    def totals(self) -> Totals:
        missed_kwh = sum(max(need.least_kwh - self._energy_kwh(need), 0) for need in self._needs)
        named_kwh = missed_kwh if missed_kwh > WORTH_NAMING_KWH else 0.0
        return Totals(cost=self.device.shortfall_cost_per_kwh * missed_kwh, missed_kwh=named_kwh)

    @cached_property
    def _needs(self) -> list[Need]:
        return self.problem.needs(self.device)

    def _energy_kwh(self, need: Need) -> float:
        return sum(
            self.problem.steps[t].hours * self.steps[t].outcomes[0].devices[self.name]["kw"] for t in need.most_kw
        )
