"""A generator: its range, ramps, run times and starts."""

from collections import Counter
from collections.abc import Collection, Mapping

from config.devices.generator import Generator
from config.devices.points import Values
from optimizer.pins import pinned_generator
from optimizer.plan import Outcome
from optimizer.verify.check import NEAR, DeviceCheck, Totals, first_that_holds
from optimizer.verify.droop import REFERENCES
from optimizer.verify.findings import TOLERANCE, Findings


class GeneratorCheck(DeviceCheck[Generator]):
    def check_outcome(self, findings: Findings, planned: Values, outcome: Outcome) -> None:
        unit, on = self.device, planned["on"]
        findings.within("output", unit.name, planned["kw"], on * unit.min_kw, on * unit.max_kw, "kW")
        findings.within("reactive power", unit.name, planned["kvar"], on * unit.min_kvar, on * unit.max_kvar, "kvar")
        if not unit.droop:
            findings.equal("setpoint", unit.name, planned["kw"], planned["ref_kw"], "kW")
            findings.equal("setpoint", unit.name, planned["kvar"], planned["ref_kvar"], "kvar")

    def check_horizon(self, findings: Findings) -> None:
        for here, first in self.by_step(findings):
            self.check_all_states(findings, here.step, "one commitment a step", "on", first["on"], "")
        self._check_ramps(findings)
        self._check_run_times(findings)
        for t, on, kw in pinned_generator(self.problem, self.device):
            self.check_all_states(findings, t, "a pin", "on", on, "")
            if kw is not None:
                self.check_all_states(findings, t, "a pin", "kw", kw, "kW")

    def check_outage(self, findings: Findings, planned: Values, before: Values) -> None:
        findings.equal("the same units running", self.name, planned["on"], before["on"], "")

    def command(self, t: int) -> Mapping[str, str]:
        return REFERENCES

    def cost_per_hour(self, t: int, planned: Values) -> float:
        return self.device.cost_per_hour(planned["kw"], planned["kvar"]) if planned["on"] else 0.0

    def totals(self) -> Totals:
        starts = sum(chance for _, _, chance, old, new in self.transitions() if new["on"] and not old["on"])
        return Totals(cost=self.device.start_cost * starts)

    def outage_kwh(self, t: int, outcome: Outcome, hours: float) -> float:
        return outcome.devices[self.name]["on"] * min(hours, self.problem.fuel_hours(self.device)) * self.device.max_kw

    def at_limits(self, t: int, planned: Values, outcome: Outcome) -> Mapping[str, bool]:
        unit = self.device
        return {
            "rating": planned["kw"] > (1 - NEAR) * unit.max_kw,
            "minimum output": bool(planned["on"]) and planned["kw"] < unit.min_kw + NEAR * unit.max_kw,
        }

    def at_kvar_limits(self, planned: Values) -> Mapping[str, bool]:
        unit = self.device
        near_kvar = NEAR * (unit.max_kvar - unit.min_kvar) + TOLERANCE
        return {
            f"max_kvar = {unit.max_kvar:g}": planned["kvar"] >= unit.max_kvar - near_kvar,
            f"min_kvar = {unit.min_kvar:g}": planned["kvar"] <= unit.min_kvar + near_kvar,
        }

    def reason(self, t: int, binding: Collection[str]) -> str:
        problem, unit, step = self.problem, self.device, self.problem.steps[t]
        held = unit.name in problem.state.held
        pinned = any(problem.pin(unit.name, point, t) is not None for point in ("run", "ref_kw"))
        if not self.steps[t].outcomes[0].devices[unit.name]["on"]:
            return "Off: " + first_that_holds({"unavailable": held, "pinned": pinned, "not needed": True})
        kw = max(outcome.devices[unit.name]["kw"] for outcome in self.steps[t].outcomes)
        causes = {
            "it takes no commands": held,
            "pinned": pinned,
            "it carries the island": step.islanded and bool(unit.droop),
            "the island needs its power": step.islanded,
            "an island is coming": step.handover,
            "it costs less than the grid": unit.cost_per_hour(kw, 0) <= kw * step.import_price,
            "it has not run its minimum time": problem.offsets_minutes[t] < problem.locked_minutes(unit),
            "the grid tie is at its limit": "import limit" in binding,
            "it keeps the billing peak down": "billing peak" in binding,
            "it relieves the network": "lowest voltage" in binding or "rating" in binding,
            "the site must be ready to island": problem.prepares_for_outage(t),
            "stopping now would cost more, or is not allowed": True,
        }
        return "Runs: " + first_that_holds(causes)

    def _check_ramps(self, findings: Findings) -> None:
        unit = self.device
        for t, state, _, old, new in self.transitions():
            allowed_kw = unit.ramp_kw_per_minute * self.problem.steps[t].minutes
            if old["on"] != new["on"]:
                allowed_kw = max(allowed_kw, unit.min_kw)
            # A unit measured outside its range may always come back into it.
            allowed_kw = max(allowed_kw, old["on"] * unit.min_kw - old["kw"], old["kw"] - old["on"] * unit.max_kw)
            findings.at(t, state).exceeds("ramp", unit.name, abs(new["kw"] - old["kw"]) - allowed_kw, "kW")

    def _check_run_times(self, findings: Findings) -> None:
        problem, unit = self.problem, self.device
        measured = problem.state.of(unit)
        was_on, changed_at, ordered_at = measured.on, -measured.minutes_in_state, -measured.minutes_starting
        starts = Counter({0: min(measured.starts_in_last_day, unit.max_starts_per_day or 0)})
        for (here, planned), now in zip(self.by_step(findings), problem.offsets_minutes, strict=True):
            if planned["on"] == was_on:
                continue
            here.exceeds("a unit that takes no commands", unit.name, unit.name in problem.state.held, "")
            if was_on:
                here.exceeds("minimum up time", unit.name, unit.min_up_minutes - (now - changed_at), "min")
                ordered_at = now
            else:
                here.exceeds("minimum down time", unit.name, unit.min_down_minutes - (now - changed_at), "min")
                # A unit counts for a step if it is on line by the middle of it.
                late = ordered_at + unit.start_delay_seconds / 60 - (now + problem.site.horizon.step_minutes / 2)
                here.exceeds("start delay", unit.name, late, "min")
                starts[now // 1440] += 1
                if unit.max_starts_per_day is not None:
                    here.exceeds("starts a day", unit.name, starts[now // 1440] - unit.max_starts_per_day, "")
            was_on, changed_at = not was_on, now
