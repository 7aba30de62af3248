"""A tap changer: whole positions, limited travel and a cost for each change."""

from collections.abc import Mapping

from config.devices.points import Values
from config.devices.tap_changer import TapChanger
from optimizer.pins import pinned_tap
from optimizer.plan import Outcome
from optimizer.verify.check import DeviceCheck, Totals
from optimizer.verify.findings import Findings


class TapChangerCheck(DeviceCheck[TapChanger]):
    def check_outcome(self, findings: Findings, planned: Values, outcome: Outcome) -> None:
        tap = self.device
        findings.within("position", tap.name, planned["position"], tap.min_position, tap.max_position, "positions")
        findings.exceeds("whole positions", tap.name, planned["position"] % 1, "positions")

    def check_horizon(self, findings: Findings) -> None:
        allowed = [self.problem.tap_travel(self.device, t) for t in range(len(self.steps))]
        for t, state, _, old, new in self.transitions():
            travel = abs(new["position"] - old["position"])
            findings.at(t, state).exceeds("tap travel", self.name, travel - allowed[t], "positions")
        for t, position in pinned_tap(self.problem, self.device):
            self.check_all_states(findings, t, "a pin", "position", position, "positions")

    def command(self, t: int) -> Mapping[str, str]:
        return {"position": "positions"}

    def totals(self) -> Totals:
        changes = sum(chance * abs(new["position"] - old["position"]) for _, _, chance, old, new in self.transitions())
        return Totals(cost=self.device.cost_per_change * changes, tap_changes=changes)

    def at_limits(self, t: int, planned: Values, outcome: Outcome) -> Mapping[str, bool]:
        return {"end position": planned["position"] in (self.device.min_position, self.device.max_position)}
