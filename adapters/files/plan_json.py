"""A plan as JSON: what `microgridd plan --json` prints and the store keeps."""

import json
import math
from typing import Any

from config.site.site import KINDS, Site
from optimizer.causes import causes, summed
from optimizer.plan import Outcome, Plan
from optimizer.problem import Problem


def plan_to_json(problem: Problem, plan: Plan) -> str:
    zone, verdict = problem.site.zone, plan.verdict
    buses = [str(bus.number) for bus in problem.network.buses]
    violations = [
        vars(violation) | {"time": violation.time.astimezone(zone).isoformat(), "amount": _finite(violation.amount)}
        for violation in (*summed(verdict.violations), *verdict.strains)
    ]
    steps = [
        {
            "time": step.time.astimezone(zone).isoformat(),
            "minutes": step.minutes,
            "islanded": step.islanded,
            "outcomes": [_outcome(problem.site, outcome, buses) for outcome in step.outcomes],
        }
        | (
            {"if_islanded": [_outcome(problem.site, outcome, buses) for outcome in step.if_islanded]}
            if step.if_islanded
            else {}
        )
        for step in plan.steps
    ]
    return json.dumps(
        {
            "format": 1,
            "status": plan.status,
            "stopped_at_deadline": plan.stopped_at_deadline,
            "expected_cost": verdict.expected_cost if steps else None,
            "expected_tap_changes": verdict.expected_tap_changes if steps else None,
            "stored_value": verdict.stored_value if steps else None,
            "missed_kwh": verdict.missed_kwh,
            "readiness_cost": plan.readiness_cost,
            "given_up": plan.given_up,
            "set_aside": [{"device": device, "point": point} for device, point in plan.set_aside],
            "residual_pu": _finite(verdict.residual_pu) if steps else None,
            "solve_seconds": plan.solve_seconds,
            "iterations": plan.iterations,
            "causes": causes(plan.eased(problem), plan),
            "violations": violations,
            "steps": steps,
        },
        separators=(",", ":"),
    )


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _outcome(site: Site, outcome: Outcome, buses: list[str]) -> dict[str, Any]:
    voltages = zip(buses, outcome.vm_pu, outcome.va_deg, outcome.price_per_kwh, strict=True)
    return {
        "pv_state": outcome.pv_state,
        "probability": outcome.probability,
        "frequency_hz": outcome.frequency_hz,
        **_devices(site, outcome),
        "buses": {bus: {"vm_pu": vm, "va_deg": va, "price_per_kwh": price} for bus, vm, va, price in voltages},
    }


def _devices(site: Site, outcome: Outcome) -> dict[str, Any]:
    """By kind and then by name. `grid` is the sum over the connections."""
    groups: dict[str, Any] = {kind.plan_key: {} for kind in KINDS.values() if kind.plan_key}
    for device in site.devices:
        if device.plan_key:
            planned = outcome.devices[device.name]
            groups[device.plan_key][device.name] = planned[device.bare_figure] if device.bare_figure else planned
    exchange = {key: sum((outcome.devices[grid.name][key] for grid in site.grids), 0.0) for key in ("kw", "kvar")}
    return {"grid": exchange, **groups}
