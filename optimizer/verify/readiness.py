"""That the site could lose the grid in each connected firm step, on the command that it then has."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from optimizer.plan import Outcome, PlannedStep
from optimizer.verify.demand import check_loads
from optimizer.verify.devices import check_devices, check_same_command
from optimizer.verify.findings import Findings
from optimizer.verify.network import check_network
from optimizer.verify.storage import Charges


def check_readiness(findings: Findings, steps: Sequence[PlannedStep], charges: Mapping[str, list[Charges]]) -> None:
    outages = [(t, outcome) for t, step in enumerate(steps) for outcome in step.if_islanded]
    if not outages:
        return
    problem = findings.problem
    islands = tuple(replace(step, islanded=True) for step in problem.steps)
    after = Findings(replace(problem, steps=islands))
    for t, outcome in outages:
        after.step, after.pv_state = t, outcome.pv_state
        (before,) = (other for other in steps[t].outcomes if other.pv_state == outcome.pv_state)
        check_devices(after, outcome, with_reserve=False)
        check_loads(after, outcome)
        check_same_command(after, outcome, before)
        _check_list(after, outcome, before, steps[t].if_islanded[0])
        hours, needed_kwh = problem.outage_need(t)
        kwh = sum(hours * unit.max_kw for unit in problem.site.generators if before.devices[unit.name]["on"])
        for battery in (battery for battery in problem.site.batteries if battery.name not in problem.state.held):
            usable = charges[battery.name][t][outcome.pv_state][0] - problem.soc_range(battery)[0]
            kwh += usable * battery.capacity_kwh * battery.discharge_efficiency
        after.exceeds("energy for the critical load", "island", needed_kwh - kwh, "kWh")
    check_network(after, outages)
    findings.residual_pu = max(findings.residual_pu, after.residual_pu)
    findings.violations += [replace(v, limit=f"{v.limit}, on losing the grid") for v in after.violations]


def _check_list(after: Findings, outcome: Outcome, before: Outcome, first: Outcome) -> None:
    site = after.problem.site
    for load in site.loads:
        kept, served = outcome.devices[load.name]["served"], before.devices[load.name]["served"]
        after.equal("one shedding list", load.name, kept, first.devices[load.name]["served"], "")
        after.within("load kept", load.name, kept, served and load.critical, served, "")
    for flexible in site.flexible_loads:
        after.equal("flexible load switched off", flexible.name, outcome.devices[flexible.name]["kw"], 0, "kW")
    for name, on in outcome.figures("on").items():
        after.equal("the same units running", name, on, before.devices[name]["on"], "")
