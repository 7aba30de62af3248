"""A PV inverter: it gives the lower of its limit and what the weather offers."""

from collections.abc import Mapping

from config.devices.curtailable import Curtailable
from config.devices.points import Values
from optimizer.plan import Outcome
from optimizer.verify.check import NEAR, DeviceCheck, at_max_kvar
from optimizer.verify.findings import Findings


class PvCheck(DeviceCheck[Curtailable]):
    output = "PV output"

    def check_outcome(self, findings: Findings, planned: Values, outcome: Outcome) -> None:
        problem, pv = self.problem, self.device
        available_kw = problem.available_kw(pv, findings.step, outcome.pv_state)
        findings.equal(self.output, pv.name, planned["kw"], min(available_kw, planned["limit_kw"]), "kW")
        if pv.name in problem.state.held:
            findings.exceeds("an inverter that takes no commands", pv.name, available_kw - planned["kw"], "kW")
        if problem.must_close(pv, findings.step):
            findings.exceeds("a closed limit beside a surplus", pv.name, planned["limit_kw"], "kW")
        findings.within("output limit", pv.name, planned["limit_kw"], 0, problem.limit_kw(pv, findings.step), "kW")
        findings.within("reactive power", pv.name, planned["kvar"], -pv.max_kvar, pv.max_kvar, "kvar")

    def command(self, t: int) -> Mapping[str, str]:
        return {"limit_kw": "kW", "kvar": "kvar"}

    def at_kvar_limits(self, planned: Values) -> Mapping[str, bool]:
        return at_max_kvar(planned, self.device.max_kvar)

    def at_limits(self, t: int, planned: Values, outcome: Outcome) -> Mapping[str, bool]:
        spilt_kw = self.problem.available_kw(self.device, t, outcome.pv_state) - planned["kw"]
        return {"curtailed": spilt_kw > NEAR * self.device.rated_kw}
