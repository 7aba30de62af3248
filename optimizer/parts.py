"""One model has one frequency. So a network in several parts is planned part by part if any may be an island."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from config.devices.grid import shared_ranges_kw
from config.network import Network
from config.site.site import Site
from config.site.tariff import Tariff
from optimizer.plan import Outcome, Plan, PlannedStep, Verdict
from optimizer.problem import Problem
from optimizer.state import Pin, Pinned
from optimizer.step import Sky, Step

# A problem as it was asked, and its plan.
Answered = tuple[Problem, Plan]


def is_planned_in_parts(problem: Problem) -> bool:
    parts, lost = problem.site_parts, problem.state.lost_grids
    is_cut_off = any(all(grid.name in lost for grid in part.grids) for part in parts)
    may_island = problem.site.ready_to_island is not None or any(step.islanded for step in problem.steps)
    return len(parts) > 1 and (is_cut_off or may_island)


def part_of(problem: Problem, network: Network) -> Problem:
    """It gets its share of the load, and of each limit and billing peak that is on all connections together."""
    site, state = problem.site.within(network), problem.state
    names = {device.name for device in site.devices}
    import_share = site.max_import_kw / (problem.site.max_import_kw or 1)
    tariff = site.tariff.model_copy(update={"expected_peak_kw": import_share * site.tariff.expected_peak_kw})
    settings = {"tariff": tariff} if site.grids else {"tariff": Tariff(), "ready_to_island": None}
    state = replace(
        state,
        devices={name: device for name, device in state.devices.items() if name in names},
        held=state.held & names,
        peak_kw=import_share * state.peak_kw,
        pins=_pins_of(problem, site),
        lost_grids=state.lost_grids & names,
    )
    steps = tuple(_step_of(problem, site, network, step) for step in problem.steps)
    return replace(problem, site=site.model_copy(update=settings), network=network, steps=steps, state=state)


def _step_of(problem: Problem, site: Site, network: Network, step: Step) -> Step:
    own = replace(
        step,
        load_kw=step.load_kw * network.nominal_load_kw / problem.network.nominal_load_kw,
        loads_kw={load.name: step.loads_kw[load.name] for load in site.loads if load.name in step.loads_kw},
        max_export_kw=_share_kw(problem, site, "max_export_kw", step.max_export_kw),
        islanded=step.islanded or not site.grids,
        handover=step.handover and bool(site.grids),
    )
    share = own.total_load_kw / (step.total_load_kw or 1)
    spread_kw = tuple(share * kw for kw in step.load_spread_kw)
    own = replace(own, load_band_kw=share * step.load_band_kw, load_spread_kw=spread_kw)
    if site.pvs:
        return own
    has_extremes = step.sky and step.sky.extremes and (own.load_band_kw or site.renewables)
    return replace(own, sky=Sky((0.0,), ((1.0,),) * len(problem.levels), (0.0, 0.0) if has_extremes else ()))


def _pins_of(problem: Problem, site: Site) -> dict[Pinned, Pin]:
    names, pins = {device.name for device in site.devices}, {}
    for (name, point), pin in problem.state.pins.items():
        if name == problem.site.exchange_name and site.grids:
            pins[site.exchange_name, point] = replace(pin, value=_share_kw(problem, site, point, pin.value))
        elif name in names:
            pins[name, point] = pin
    return pins


def _share_kw(problem: Problem, site: Site, limit: str, together_kw: float) -> float:
    if math.isinf(together_kw):
        return together_kw
    sharing = [grid for grid in problem.site.grids if grid in site.grids or grid.name not in problem.state.lost_grids]
    ranges_kw = shared_ranges_kw(sharing, together_kw, together_kw)
    return sum(ranges_kw[g.name][1] if limit == "max_import_kw" else -ranges_kw[g.name][0] for g in site.grids)


def joined(whole: Problem, answers: Sequence[Answered]) -> Answered:
    """The parts' plans as one, for as long as the shortest. Each was verified by itself, and so is this."""
    if len(answers) == 1 and answers[0][0].network.bus_index == whole.network.bus_index:
        return answers[0]
    problems, plans = zip(*answers, strict=True)
    network = whole.network.only({number for problem in problems for number in problem.network.bus_index})
    site = whole.site.within(network).with_devices(device for problem in problems for device in problem.site.devices)
    count = min(len(problem.steps) for problem in problems)
    steps = tuple(_joined_step(whole.steps[t], [problem.steps[t] for problem in problems]) for t in range(count))
    planned = range(min(count, *(len(plan.steps) for plan in plans)))
    failed = [plan.status for plan in plans if plan.status != "feasible"]
    costs = [plan.readiness_cost for plan in plans if plan.readiness_cost is not None]
    return replace(whole, site=site, network=network, steps=steps), Plan(
        status=failed[0] if failed else "feasible",
        stopped_at_deadline=any(plan.stopped_at_deadline for plan in plans),
        steps=tuple(_joined_planned_step(network, answers, t) for t in planned),
        verdict=_joined_verdict([plan.verdict for plan in plans], len(planned)),
        iterations=sum(plan.iterations for plan in plans),
        solve_seconds=sum(plan.solve_seconds for plan in plans),
        given_up=tuple(dict.fromkeys(precaution for plan in plans for precaution in plan.given_up)),
        set_aside=tuple(dict.fromkeys(pinned for answer in answers for pinned in _set_aside(whole.site, *answer))),
        readiness_cost=sum(costs) if len(costs) == len(plans) else None,
        progress=max((plan.progress for plan in plans), key=len),
    )


def _set_aside(whole: Site, problem: Problem, plan: Plan) -> list[Pinned]:
    own_name = problem.site.exchange_name
    return [(whole.exchange_name if name == own_name else name, point) for name, point in plan.set_aside]


def _joined_step(whole: Step, steps: Sequence[Step]) -> Step:
    return replace(
        whole,
        load_kw=sum(step.load_kw for step in steps),
        loads_kw={name: kw for step in steps for name, kw in step.loads_kw.items()},
        islanded=all(step.islanded for step in steps),
        handover=any(step.handover for step in steps),
    )


def _joined_planned_step(network: Network, answers: Sequence[Answered], t: int) -> PlannedStep:
    """Its PV states are those that all parts with PV have."""
    steps = [plan.steps[t] for _, plan in answers]
    sunny = [step for step, (problem, _) in zip(steps, answers, strict=True) if problem.site.pvs]
    leading = min(sunny or steps, key=lambda step: len(step.outcomes))

    def outcomes(groups: Sequence[Sequence[Outcome]]) -> tuple[Outcome, ...]:
        parts = [(problem, group) for (problem, _), group in zip(answers, groups, strict=True)]
        return tuple(_joined_outcome(network, state, parts) for state in leading.outcomes)

    usual = outcomes([step.outcomes for step in steps])
    is_ready = any(step.if_islanded for step in steps)
    if_islanded = outcomes([step.if_islanded or step.outcomes for step in steps]) if is_ready else ()
    return PlannedStep(leading.time, leading.minutes, all(step.islanded for step in steps), usual, if_islanded)


def _joined_outcome(network: Network, state: Outcome, parts: Sequence[tuple[Problem, Sequence[Outcome]]]) -> Outcome:
    chosen = [(problem, _in_state(problem, outcomes, state.pv_state)) for problem, outcomes in parts]
    at_buses = {
        bus.number: figures
        for problem, o in chosen
        for bus, *figures in zip(problem.network.buses, o.vm_pu, o.va_deg, o.price_per_kwh, strict=True)
    }
    vm_pu, va_deg, prices = zip(*(at_buses[bus.number] for bus in network.buses), strict=True)
    nominal_hz = parts[0][0].site.frequency.nominal_hz
    hz = max((outcome.frequency_hz for _, outcome in chosen), key=lambda hz: abs(hz - nominal_hz))
    devices = {name: figures for _, outcome in chosen for name, figures in outcome.devices.items()}
    return Outcome(state.pv_state, state.probability, hz, devices, vm_pu, va_deg, prices)


def _in_state(problem: Problem, outcomes: Sequence[Outcome], pv_state: int) -> Outcome:
    """Where the sun makes no difference, the likeliest."""
    same = [outcome for outcome in outcomes if outcome.pv_state == pv_state and problem.site.pvs]
    return max(same or outcomes, key=lambda outcome: outcome.probability)


def _joined_verdict(verdicts: Sequence[Verdict], steps: int) -> Verdict:
    missed_kwh: Mapping[str, float] = {name: kwh for verdict in verdicts for name, kwh in verdict.missed_kwh.items()}
    strains = (strain for verdict in verdicts for strain in verdict.strains if strain.step < steps)
    return Verdict(
        residual_pu=max(verdict.residual_pu for verdict in verdicts),
        violations=tuple(violation for verdict in verdicts for violation in verdict.violations),
        expected_cost=sum(verdict.expected_cost for verdict in verdicts),
        expected_tap_changes=sum(verdict.expected_tap_changes for verdict in verdicts),
        stored_value=sum(verdict.stored_value for verdict in verdicts),
        missed_kwh=missed_kwh,
        strains=tuple(sorted(strains, key=lambda strain: (strain.step, strain.pv_state))),
    )
