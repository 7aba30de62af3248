"""A grid connection: the limits of the exchange, and the voltage, phase and frequency that it holds."""

import math
from collections.abc import Mapping
from functools import cached_property

from config.devices.grid import Grid
from config.devices.points import Values
from optimizer.plan import Outcome
from optimizer.verify.check import NEAR, DeviceCheck, at_max_kvar
from optimizer.verify.findings import Findings


class GridCheck(DeviceCheck[Grid]):
    def check_outcome(self, findings: Findings, planned: Values, outcome: Outcome) -> None:
        problem, grid = self.problem, self.device
        ranges = problem.grid_ranges_kw(findings.step)
        connected, (least_kw, most_kw) = grid.name in ranges, ranges.get(grid.name, (0.0, 0.0))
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
            self._check_phase(findings, outcome)

    def cost_per_hour(self, t: int, planned: Values) -> float:
        step = self.problem.steps[t]
        return planned["kw"] * (step.import_price if planned["kw"] > 0 else step.export_price)

    def at_kvar_limits(self, planned: Values) -> Mapping[str, bool]:
        return at_max_kvar(planned, self.device.max_kvar)

    def at_limits(self, t: int, planned: Values, outcome: Outcome) -> Mapping[str, bool]:
        problem, near_kw = self.problem, NEAR * self.device.max_import_kw
        ranges, imported_kw = problem.grid_ranges_kw(t), outcome.imported_kw(problem.site.grids)
        connected, (least_kw, most_kw) = self.name in ranges, ranges.get(self.name, (0.0, 0.0))
        paid_kw = next(kw for kw, steps in problem.billing_periods if t in steps)
        return {
            "import limit": connected and planned["kw"] > most_kw - near_kw,
            "export limit": connected and planned["kw"] < least_kw + near_kw,
            "billing peak": bool(problem.site.tariff.demand_charge_per_kw) and imported_kw > paid_kw - near_kw,
        }

    def _check_phase(self, findings: Findings, outcome: Outcome) -> None:
        """Connections that the network joins are in phase, but for the shifts of the transformers between them."""
        angles_deg = dict(zip(self.problem.network.bus_index, outcome.va_deg, strict=True))
        for other in self.problem.closed_grids(findings.step):
            if other is not self.device and other.bus in self._shifts_deg:
                apart_deg = angles_deg[other.bus] - angles_deg[self.device.bus] - self._shifts_deg[other.bus]
                findings.equal("grid phase", self.name, math.radians(math.remainder(apart_deg, 360)), 0, "rad")

    @cached_property
    def _shifts_deg(self) -> dict[int, float]:
        return self.problem.network.no_load_angles_deg(self.device.bus)
