"""A fuel tank: its level follows from what its generators are expected to burn."""

from collections.abc import Mapping

from config.devices.fuel_tank import FuelTank
from config.devices.points import Values
from optimizer.plan import Outcome
from optimizer.verify.check import NEAR, DeviceCheck
from optimizer.verify.findings import Findings


class FuelTankCheck(DeviceCheck[FuelTank]):
    def check_horizon(self, findings: Findings) -> None:
        problem, tank = self.problem, self.device
        stock = problem.state.of(tank).level * tank.capacity
        for t, step in enumerate(self.steps):
            for outcome in step.outcomes:
                stock -= problem.probabilities[t][outcome.pv_state] * problem.steps[t].hours * self._per_hour(outcome)
            self.check_all_states(findings, t, "fuel stock", "level", max(stock, 0) / tank.capacity, "of capacity")

    def at_limits(self, t: int, planned: Values, outcome: Outcome) -> Mapping[str, bool]:
        return {"fuel reserve": planned["level"] < self.device.reserve_level + NEAR}

    def _per_hour(self, outcome: Outcome) -> float:
        units = ((unit, outcome.devices[unit.name]) for unit in self.problem.site.drawing_on(self.device))
        return sum(unit.fuel_per_hour(planned["kw"]) for unit, planned in units if planned["on"])
