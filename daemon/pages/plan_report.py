"""Draws one plan with the console's own scripts."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

from adapters.files.site_file import SiteFiles
from daemon.operations.flows import flows_at
from daemon.operations.summaries import summarise_plan, summarise_site
from daemon.pages.report import Section, write_page, write_report
from optimizer.causes import causes
from optimizer.parts import Answered
from optimizer.plan import Outcome, Plan
from optimizer.problem import Problem


def write_plan_report(path: Path, files: SiteFiles, problem: Problem, plan: Plan, answers: Sequence[Answered]) -> None:
    title = f"{files.site.name}: a plan from {problem.steps[0].time.astimezone(files.site.zone):%Y-%m-%d %H:%M %Z}"
    if not plan.steps:
        write_report(path, title, [Section("No plan", "The solver had none when it stopped.")])
        return
    likeliest = (max(step.outcomes, key=lambda outcome: outcome.probability) for step in plan.steps)
    data = {
        "site": summarise_site(files),
        "plan": summarise_plan(plan.eased(problem), plan, answers),
        "scenes": [_scene(files, outcome, step.islanded) for outcome, step in zip(likeliest, plan.steps, strict=True)],
    }
    why = causes(plan.eased(problem), plan)
    write_page(path, "plan.html", title=title, plan=plan, causes=why, data=to_jsonable_python(data))


def _scene(files: SiteFiles, outcome: Outcome, islanded: bool) -> dict[str, Any]:
    """As the status gives a site that does what is planned."""
    points: dict[str, dict[str, float]] = {}
    for device in files.site.devices:
        if planned := outcome.devices.get(device.name):
            shown = {device.measured_as.get(key, key): value for key, value in planned.items()}
            points[device.name] = {key: shown[key] for key in files.points[device.name].measurements if key in shown}
    for grid in files.site.grids:
        points[grid.name] |= {"closed": not islanded, "hz": outcome.frequency_hz}
    points |= {breaker.name: {"closed": not breaker.is_tie} for breaker in files.site.breakers}
    voltages = np.array(outcome.vm_pu) * np.exp(1j * np.radians(outcome.va_deg))
    devices = [{"name": name, "measurements": measurements} for name, measurements in points.items()]
    return {"devices": devices, "flows": flows_at(files, files.network, voltages, outcome.figures("position"))}
