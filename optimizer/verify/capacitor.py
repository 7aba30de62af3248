"""A capacitor bank: whole stages, whose kvar go with the square of the voltage."""

from collections.abc import Mapping

from config.devices.capacitor import Capacitor
from config.devices.points import Values
from optimizer.pins import pinned_capacitor
from optimizer.plan import Outcome
from optimizer.verify.check import DeviceCheck, Totals
from optimizer.verify.findings import Findings


class CapacitorCheck(DeviceCheck[Capacitor]):
    def check_outcome(self, findings: Findings, planned: Values, outcome: Outcome) -> None:
        bank, stages = self.device, planned["stages_on"]
        findings.within("stages", bank.name, stages, 0, bank.stages, "stages")
        findings.exceeds("whole stages", bank.name, stages % 1, "stages")
        vm_pu = outcome.vm_pu[self.problem.network.bus_index[bank.bus]]
        findings.equal("reactive power", bank.name, planned["kvar"], bank.kvar_at(stages, vm_pu), "kvar")

    def check_horizon(self, findings: Findings) -> None:
        for t, stages in pinned_capacitor(self.problem, self.device):
            self.check_all_states(findings, t, "a pin", "stages_on", stages, "stages")

    def command(self, t: int) -> Mapping[str, str]:
        return {"stages_on": "stages"}

    def totals(self) -> Totals:
        moves = (chance * abs(new["stages_on"] - old["stages_on"]) for _, _, chance, old, new in self.transitions())
        return Totals(cost=self.device.cost_per_switching * sum(moves))
