"""A battery: its power, and its charge along the paths through the PV states."""

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import NamedTuple

from config.devices.battery import Battery
from config.devices.points import Values
from optimizer.pins import pinned_battery
from optimizer.plan import Outcome
from optimizer.verify.check import NEAR, DeviceCheck, Totals, at_max_kvar, first_that_holds
from optimizer.verify.droop import REFERENCES
from optimizer.verify.findings import Findings

# A battery that gives or takes less than this share of its rating idles.
IDLE = 0.02


class Charge(NamedTuple):
    """Over the paths to one PV state."""

    least: float
    expected: float
    most: float


class BatteryCheck(DeviceCheck[Battery]):
    def check_outcome(self, findings: Findings, planned: Values, outcome: Outcome) -> None:
        battery, kw, kvar = self.device, planned["kw"], planned["kvar"]
        findings.within("output", self.name, kw, -battery.charge_kw, battery.max_kw, "kW")
        findings.within("reactive power", self.name, kvar, -battery.max_kvar, battery.max_kvar, "kvar")
        findings.exceeds("rating", self.name, math.hypot(kw, kvar) - (battery.max_kva or math.inf), "kVA")
        if not battery.droop:
            commanded = self.name not in self.problem.state.held
            findings.equal("setpoint", self.name, kw, commanded * planned["ref_kw"], "kW")
            findings.equal("setpoint", self.name, kvar, commanded * planned["ref_kvar"], "kvar")

    def check_horizon(self, findings: Findings) -> None:
        low, high = self.problem.soc_range(self.device)
        for t, step in enumerate(self.steps):
            for outcome in step.outcomes:
                here, charge = findings.at(t, outcome.pv_state), self._charges[t][outcome.pv_state]
                here.equal(
                    "stored energy", self.name, outcome.devices[self.name]["soc"], charge.expected, "of capacity"
                )
                for soc in charge if self.problem.is_firm(t) else [charge.expected]:
                    here.within("charge", self.name, soc, low, high, "of capacity")
        for t, kw in pinned_battery(self.problem, self.device):
            self.check_all_states(findings, t, "a pin", "kw", kw, "kW")

    def command(self, t: int) -> Mapping[str, str]:
        if self.device.balancing and not self.problem.steps[t].islanded:
            return {key: unit for key, unit in REFERENCES.items() if key != "ref_kw"}
        return REFERENCES

    def cost_per_hour(self, t: int, planned: Values) -> float:
        return self.device.cost_per_kwh * max(planned["kw"], 0)

    def totals(self) -> Totals:
        problem, battery = self.problem, self.device
        if problem.end_value:
            return Totals()
        at_the_end = sum(chance * self._charges[-1][n].expected for n, chance in problem.probabilities[-1].items())
        gained_kwh = (at_the_end - problem.state.of(battery).soc) * battery.capacity_kwh
        return Totals(stored_value=gained_kwh * problem.end_value_per_kwh(battery))

    def outage_kwh(self, t: int, outcome: Outcome, hours: float) -> float:
        if self.name in self.problem.state.held:
            return 0.0
        usable = self._charges[t][outcome.pv_state].least - self.problem.soc_range(self.device)[0]
        return usable * self.device.capacity_kwh * self.device.discharge_efficiency

    def spare_kwh(self, planned: Values) -> float:
        usable = planned["soc"] - self.problem.soc_range(self.device)[0]
        return usable * self.device.capacity_kwh * self.device.discharge_efficiency

    def at_kvar_limits(self, planned: Values) -> Mapping[str, bool]:
        return at_max_kvar(planned, self.device.max_kvar)

    def at_limits(self, t: int, planned: Values, outcome: Outcome) -> Mapping[str, bool]:
        return {
            "rating": not -self.device.charge_kw <= planned["kw"] / (1 - NEAR) <= self.device.max_kw,
            "full": planned["soc"] > self.device.max_soc - NEAR,
            "empty": planned["soc"] < self.device.min_soc + NEAR,
        }

    def reason(self, t: int, binding: Collection[str]) -> str:
        problem, step, outcomes = self.problem, self.problem.steps[t], self.steps[t].outcomes
        kw = sum(outcome.probability * outcome.injected_kw(self.device) for outcome in outcomes)
        pv_kw = sum(
            outcome.probability * outcome.injected_kw(pv) for outcome in outcomes for pv in problem.site.curtailables
        )
        weather = "wind, water and sun give" if problem.site.renewables else "the sun gives"
        doing = "Idles" if abs(kw) < IDLE * self.device.max_kw else "Discharges" if kw > 0 else "Charges"
        causes = {
            "unavailable": self.name in problem.state.held,
            "it balances the island": step.islanded,
            "an island is coming": step.handover,
            "pinned": problem.pin(self.name, "ref_kw", t) is not None,
            "moving energy now would not pay": doing == "Idles",
            "its energy is worth most now": kw > 0,
            f"{weather} more than the load takes": pv_kw > step.total_load_kw,
            "the energy will be worth more later": True,
        }
        return f"{doing}: {first_that_holds(causes)}"

    @cached_property
    def _charges(self) -> list[dict[int, Charge]]:
        """At the end of each step, by PV state."""
        problem, measured = self.problem, self.problem.state.of(self.device).soc
        history = [{problem.state.pv_state: Charge(measured, measured, measured)}]
        chances = [{problem.state.pv_state: 1.0}, *problem.probabilities]
        for t, step in enumerate(self.steps):
            before, now = history[t], {}
            for outcome in step.outcomes:
                state = outcome.pv_state
                change = self.device.soc_change(outcome.devices[self.name]["kw"], problem.steps[t].hours)
                ways = {m: chances[t][m] * problem.moves[t][m][state] for m in before if problem.moves[t][m][state]}
                now[state] = Charge(
                    least=change + min(before[m].least for m in ways),
                    expected=change
                    + sum(chance * before[m].expected for m, chance in ways.items()) / sum(ways.values()),
                    most=change + max(before[m].most for m in ways),
                )
            history.append(now)
        return history[1:]
