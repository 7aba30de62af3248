"""Frames the planning problem for the plant as it is."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from adapters.clamp import clamp
from adapters.field.view import View
from adapters.forecasts.outlook import HorizonForecast, Origin
from config.devices.flexible_load import FlexibleLoadState
from config.devices.points import Points
from config.devices.tap_changer import TapState
from config.network import Network
from config.site.site import Site
from daemon.history.load_history import metered_load_kw
from daemon.history.metering import Metering
from daemon.history.wear import Wear
from daemon.operations.overrides import InForce
from daemon.supervision.monitor import Learnt
from optimizer.forecasting.chain import Chain
from optimizer.forecasting.sky import SkyObservation, skies
from optimizer.plan import Plan
from optimizer.problem import Problem
from optimizer.state import PlantState
from optimizer.step import Sky, Step

JUST_BEGUN = timedelta(seconds=30)


def plant_state(view: View, points: Mapping[str, Points], wear: Wear, metering: Metering, pv_state: int) -> PlantState:
    site, now = view.site, view.snapshot.time
    known = view.known(site.devices)
    states = {d.name: d.state_from(known[d.name]) if d.name in known else d.state_at_rest() for d in site.devices}
    states |= wear.load_states(now)
    for unit in site.generators:
        # A unit out of reach may stop when its watchdog runs out, so only an island, which has no choice, counts on it.
        counted = unit.name in known and (view.conditions.get(unit.name) != "lost" or view.islanded)
        if counted and view.conditions.get(unit.name) != "out_of_service":
            states[unit.name] = wear.generator_state(unit.name, unit.state_from(known[unit.name]), now)
        else:
            states[unit.name] = unit.state_at_rest()
    for tap in site.tap_changers:
        position = wear.taps[tap.name].position if tap.name in wear.taps else tap.nearest_position(0)
        changes = 0 if tap.name in view.conditions else wear.tap_changes_left(tap)
        states[tap.name] = TapState(position, changes if changes < tap.max_changes_per_step else None)
    # A battery that has never been read is taken to be empty.
    states |= {b.name: b.state_from({"soc": b.min_soc}) for b in site.batteries if b.name not in known}
    # A gauge that is out of service is not believed.
    states |= {t.name: t.state_at_rest() for t in site.fuel_tanks if view.conditions.get(t.name) == "out_of_service"}
    states |= {name: FlexibleLoadState(delivery.kwh) for name, delivery in metering.deliveries.items()}
    commanded = (device for device in site.devices if device.plan_key and points[device.name].setpoints)
    held = (d.name for d in commanded if d.name in view.conditions or not points[d.name].steered_by(view.takes(d)))
    return PlantState(pv_state, states, frozenset(held), metering.peak_kw, lost_grids=view.lost_grids)


def as_it_can_be_told(view: View) -> Site:
    return view.site.with_devices(device.told_only(view.takes(device)) for device in view.site.devices)


def as_learnt(problem: Problem, by_part: Sequence[Learnt]) -> Problem:
    site, network = problem.site, problem.network
    grids_pu = {name: vm_pu for learnt in by_part for name, vm_pu in learnt.grids_pu.items()}
    grids = []
    for grid in site.grids:
        bus = network.buses[network.bus_index[grid.bus]]
        grids.append(grid.model_copy(update={"voltage_pu": clamp(grids_pu[grid.name], bus.min_pu, bus.max_pu)}))
    for part, learnt in zip(problem.network.parts, by_part, strict=True):
        network = network.scaled(learnt.impedance_factor, part)
    return replace(problem, site=site.with_devices(grids), network=network)


def with_overrides(problem: Problem, in_force: InForce, view: View) -> Problem:
    """A battery out of service or tripped forms no island. An inverter out of service gives nothing, if it can."""
    site, state, out = problem.site, problem.state, in_force.out_of_service
    idle = out.union(name for name, condition in view.conditions.items() if condition == "tripped")
    batteries = [battery.as_follower() if battery.name in idle else battery for battery in site.batteries]
    off = frozenset(pv.name for pv in site.curtailables if pv.name in out and "limit_kw" in view.takes(pv))
    state = replace(
        state, pins=in_force.pins(site), confirmed=in_force.confirmed, held=state.held - off, switched_off=off
    )
    state = replace(state, min_power_factor=in_force.orders.min_power_factor)
    return replace(problem, site=site.model_copy(update={"batteries": batteries}), state=state)


def under_skies(
    site: Site, chain: Chain, observation: SkyObservation | None, horizon_forecast: HorizonForecast
) -> tuple[Step, ...]:
    if not site.pvs:  # one state does, whichever the plant is said to be in
        moves = ((1.0,),) * len(site.weather.levels)
        return tuple(
            replace(s, sky=Sky((0.0,), moves, (0.0, 0.0) if s.load_band_kw or site.renewables else ()))
            for s in horizon_forecast.steps
        )
    coming = skies(chain, observation, horizon_forecast.steps, site.horizon.step, horizon_forecast.clear_sky_indices)
    return tuple(replace(step, sky=sky) for step, sky in zip(horizon_forecast.steps, coming, strict=True))


def with_islands(site: Site, steps: Sequence[Step], in_force: InForce) -> tuple[Step, ...]:
    """Those that an operator or the utility has asked for."""
    ordered_until = _end_of_outage(site, steps[0]) if in_force.orders.disconnect else steps[0].time

    def is_islanded(step: Step) -> bool:
        is_planned = in_force.plans_island(step.time, timedelta(minutes=step.minutes))
        return step.islanded or is_planned or step.time < ordered_until

    return tuple(replace(step, islanded=is_islanded(step)) for step in steps)


def _end_of_outage(site: Site, first: Step) -> datetime:
    """For one whose end nobody has announced."""
    return first.time + timedelta(hours=site.control.outage_hours or 1e5)


def expected_losses_kw(problem: Problem, plan: Plan) -> float:
    """In the first step."""
    step, losses_kw = problem.steps[0], 0.0
    for o in plan.steps[0].outcomes:
        # The metered loads are among the devices, so only the rest of the load is taken off.
        unmetered_kw = step.total_load_kw - sum(problem.demand_kw(load, 0) for load in problem.site.loads)
        losses_kw += o.probability * (sum(o.powers_kw(problem.site).values()) - unmetered_kw)
    return losses_kw


def expected_unmeasured_pv_kw(view: View, plan: Plan) -> float:
    """In the first step, from the arrays and turbines that are only forecast."""
    arrays = [pv for pv in view.site.curtailables if pv.name not in view.snapshot.readings]
    return sum(outcome.probability * outcome.injected_kw(pv) for outcome in plan.steps[0].outcomes for pv in arrays)


def corrected_steps(
    network: Network, view: View, forecast: tuple[Step, ...], origins: Mapping[str, Origin], estimated_kw: float | None
) -> tuple[Step, ...]:
    """The breaker and the meters know the first step better than the forecast does."""
    site = view.site
    if view.islanded and not forecast[0].islanded:
        ends = _end_of_outage(site, forecast[0])
        islanded = [step.time < ends or step.islanded for step in forecast]
    else:
        islanded = [view.islanded, *(step.islanded for step in forecast[1:])]
    # While the breaker cannot be seen, a site that carries its own load is safe whichever way it stands.
    ready = [not view.breakers_known or any(s.islanded for s in forecast[t : t + 2]) for t in range(len(forecast))]
    steps = [
        replace(step, islanded=islanded[t], handover=ready[t] and not islanded[t]) for t, step in enumerate(forecast)
    ]
    # A learned load already has the latest error in it, and knows what the new step brings.
    just_begun = view.snapshot.time - forecast[0].time < JUST_BEGUN
    learned = {name for name, origin in origins.items() if just_begun and next(iter(origin.shares), "") == "history"}
    metered_kw = metered_load_kw(network, view)
    load_kw = estimated_kw if metered_kw is None else metered_kw
    if "load_kw" not in learned and load_kw is not None:
        steps = _with_load_error(steps, load_kw)
    if view.grids_read and not view.dead:
        served = {name: max(v["load_kw"], 0) for name, v in view.snapshot.good(site.loads).items() if v["closed"]}
        own = {
            load.name: served[load.name] for load in site.loads if load.name in served and load.column not in learned
        }
        steps[0] = replace(steps[0], loads_kw={name: own.get(name, kw) for name, kw in steps[0].loads_kw.items()})
    return tuple(steps)


def _with_load_error(steps: list[Step], load_kw: float) -> list[Step]:
    """The forecast's present error lasts while the site goes into an island, which must be carried as it is."""
    error_kw = load_kw - steps[0].load_kw
    count = 2 if steps[0].handover else 1
    return [replace(step, load_kw=max(step.load_kw + error_kw, 0)) for step in steps[:count]] + steps[count:]
