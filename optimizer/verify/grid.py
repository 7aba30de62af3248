"""The grid connection: the limits of the exchange, and the voltage and frequency that it holds."""

from collections.abc import Mapping

from config.devices.grid import Grid
from config.devices.points import Values
from optimizer.plan import Outcome
from optimizer.verify.check import NEAR, DeviceCheck
from optimizer.verify.findings import Findings


class GridCheck(DeviceCheck[Grid]):
    def check_outcome(self, findings: Findings, planned: Values, outcome: Outcome) -> None:
        problem, grid = self.problem, self.device
        connected = not problem.steps[findings.step].islanded
        least_kw, most_kw = problem.exchange_range_kw(findings.step)
        # An open breaker carries nothing, whatever the harm.
        limits = findings.yielding() if connected else findings
        limits.exceeds("maximum import", grid.name, planned["kw"] - most_kw, "kW")
        if problem.export_limited or not connected:
            limits.exceeds("maximum export", grid.name, least_kw - planned["kw"], "kW")
        limits.exceeds("maximum reactive power", grid.name, abs(planned["kvar"]) - connected * grid.max_kvar, "kvar")
        if connected:
            vm_pu = outcome.vm_pu[problem.network.bus_index[grid.bus]]
            findings.equal("grid frequency", grid.name, outcome.frequency_hz, problem.site.frequency.nominal_hz, "Hz")
            findings.equal("grid voltage", grid.name, vm_pu, grid.voltage_pu, "pu")

    def cost_per_hour(self, t: int, planned: Values) -> float:
        step = self.problem.steps[t]
        return planned["kw"] * (step.import_price if planned["kw"] > 0 else step.export_price)

    def at_limits(self, t: int, planned: Values, outcome: Outcome) -> Mapping[str, bool]:
        problem, near_kw = self.problem, NEAR * self.device.max_import_kw
        connected = not problem.steps[t].islanded
        least_kw, most_kw = problem.exchange_range_kw(t)
        paid_kw = next(kw for kw, steps in problem.billing_periods if t in steps)
        return {
            "import limit": connected and planned["kw"] > most_kw - near_kw,
            "export limit": connected and planned["kw"] < least_kw + near_kw,
            "billing peak": bool(problem.site.tariff.demand_charge_per_kw) and planned["kw"] > paid_kw - near_kw,
        }
