"""An operator's pins on generators, batteries and taps. The others are limits, and are checked as such."""

from collections.abc import Sequence

from optimizer.pins import pinned_battery, pinned_generator, pinned_tap
from optimizer.plan import PlannedStep
from optimizer.verify.findings import Findings


def check_pins(findings: Findings, steps: Sequence[PlannedStep]) -> None:
    problem, site = findings.problem, findings.problem.site

    def equal(t: int, name: str, planned: list[float], pinned: float, unit: str) -> None:
        for outcome, value in zip(steps[t].outcomes, planned, strict=True):
            findings.step, findings.pv_state = t, outcome.pv_state
            findings.equal("a pin", name, value, pinned, unit)

    for generator in site.generators:
        for t, on, kw in pinned_generator(problem, generator):
            outputs = [outcome.devices[generator.name] for outcome in steps[t].outcomes]
            equal(t, generator.name, [output["on"] for output in outputs], on, "")
            if kw is not None:
                equal(t, generator.name, [output["kw"] for output in outputs], kw, "kW")
    for battery in site.batteries:
        for t, kw in pinned_battery(problem, battery):
            equal(t, battery.name, [outcome.devices[battery.name]["kw"] for outcome in steps[t].outcomes], kw, "kW")
    for tap in site.tap_changers:
        for t, position in pinned_tap(problem, tap):
            equal(
                t,
                tap.name,
                [outcome.devices[tap.name]["position"] for outcome in steps[t].outcomes],
                position,
                "positions",
            )
