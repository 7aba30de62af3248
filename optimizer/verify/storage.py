"""Batteries' charge, along the paths through the PV states."""

from collections.abc import Sequence

from config.devices.battery import Battery
from optimizer.plan import PlannedStep
from optimizer.verify.findings import Findings

# For each PV state: the least charge on any path to it, the expected charge, and the most.
Charges = dict[int, tuple[float, float, float]]


def check_charge(findings: Findings, steps: Sequence[PlannedStep], battery: Battery) -> list[Charges]:
    """Returns the charges at the end of each step."""
    problem, measured = findings.problem, findings.problem.state.of(battery).soc
    low, high = problem.soc_range(battery)
    before: Charges = {problem.state.pv_state: (measured, measured, measured)}
    chances, history = {problem.state.pv_state: 1.0}, []
    for t, step in enumerate(steps):
        now: Charges = {}
        for outcome in step.outcomes:
            findings.step, findings.pv_state = t, (state := outcome.pv_state)
            planned = outcome.devices[battery.name]
            change = battery.soc_change(planned["kw"], problem.steps[t].hours)
            ways = {m: chances[m] * problem.moves[t][m][state] for m in before if problem.moves[t][m][state]}
            expected = change + sum(chance * before[m][1] for m, chance in ways.items()) / sum(ways.values())
            now[state] = change + min(before[m][0] for m in ways), expected, change + max(before[m][2] for m in ways)
            findings.equal("stored energy", battery.name, planned["soc"], expected, "of capacity")
            for soc in now[state] if problem.is_firm(t) else [expected]:
                findings.within("charge", battery.name, soc, low, high, "of capacity")
        history.append(now)
        before, chances = now, problem.probabilities[t]
    return history
