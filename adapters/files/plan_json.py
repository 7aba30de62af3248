"""A plan as JSON: what `microgridd plan --json` prints and the store keeps."""

import json
import math
from typing import Any

from optimizer.plan import Outcome, Plan
from optimizer.problem import Problem


def plan_to_json(problem: Problem, plan: Plan) -> str:
    zone, verdict = problem.site.zone, plan.verdict
    buses = [str(bus.number) for bus in problem.network.buses]
    violations = [
        vars(violation) | {"time": violation.time.astimezone(zone).isoformat(), "amount": _finite(violation.amount)}
        for violation in verdict.violations
    ]
    steps = [
        {
            "time": step.time.astimezone(zone).isoformat(),
            "minutes": step.minutes,
            "islanded": step.islanded,
            "outcomes": [_outcome(outcome, buses) for outcome in step.outcomes],
        }
        | ({"if_islanded": [_outcome(outcome, buses) for outcome in step.if_islanded]} if step.if_islanded else {})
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
            "residual_pu": _finite(verdict.residual_pu) if steps else None,
            "solve_seconds": plan.solve_seconds,
            "iterations": plan.iterations,
            "violations": violations,
            "steps": steps,
        },
        separators=(",", ":"),
    )


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _outcome(outcome: Outcome, buses: list[str]) -> dict[str, Any]:
    voltages = zip(buses, outcome.vm_pu, outcome.va_deg, outcome.price_per_kwh, strict=True)
    return {
        "pv_state": outcome.pv_state,
        "probability": outcome.probability,
        "frequency_hz": outcome.frequency_hz,
        "grid": vars(outcome.grid),
        "generators": {name: vars(unit) for name, unit in outcome.generators.items()},
        "pv": {name: vars(pv) for name, pv in outcome.pv.items()},
        "taps": outcome.taps,
        "batteries": {name: vars(battery) for name, battery in outcome.batteries.items()},
        "loads": {name: vars(load) for name, load in outcome.loads.items()},
        "flexible_loads": {name: vars(load) for name, load in outcome.flexible_loads.items()},
        "buses": {bus: {"vm_pu": vm, "va_deg": va, "price_per_kwh": price} for bus, vm, va, price in voltages},
    }
