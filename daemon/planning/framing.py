"""Frames the planning problem for the plant as it is."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

from adapters.field.snapshot import BatteryValues, GeneratorValues, LoadValues, MeterValues
from adapters.forecasts.outlook import HorizonForecast, Origin
from config.devices.battery import Battery
from config.devices.flexible_load import FlexibleLoadState
from config.devices.generator import GeneratorState
from config.devices.state import DeviceState
from config.devices.tap_changer import TapState
from config.network import Network
from config.site.site import Site
from daemon.history.metering import Metering
from daemon.history.wear import Wear
from daemon.operations.overrides import InForce
from daemon.supervision.health import View
from optimizer.forecasting.chain import Chain
from optimizer.forecasting.sky import SkyObservation, skies
from optimizer.plan import Plan
from optimizer.problem import Problem
from optimizer.state import PlantState
from optimizer.step import Sky, Step

JUST_BEGUN = timedelta(seconds=30)


def plant_state(site: Site, view: View, wear: Wear, metering: Metering, pv_state: int) -> PlantState:
    known, now = view.known(GeneratorValues), view.snapshot.time
    states: dict[str, DeviceState] = dict(wear.load_states(now))
    for name in (unit.name for unit in site.generators):
        # A unit out of reach may stop when its watchdog runs out, so only an island, which has no choice, counts on it.
        counted = name in known and (view.conditions.get(name) != "lost" or view.islanded)
        counted &= view.conditions.get(name) != "out_of_service"
        states[name] = wear.generator_state(name, known[name], now) if counted else GeneratorState(False, 0.0)
    for tap in site.tap_changers:
        position = wear.taps[tap.name].position if tap.name in wear.taps else tap.nearest_position(0)
        changes = 0 if tap.name in view.conditions else wear.tap_changes_left(tap)
        states[tap.name] = TapState(position, changes if changes < tap.max_changes_per_step else None)
    # A battery that has never been read is taken to be empty.
    charges = {name: battery.soc for name, battery in view.known(BatteryValues).items()}
    states |= {b.name: b.state_from({"soc": charges.get(b.name, b.min_soc)}) for b in site.batteries}
    states |= {name: FlexibleLoadState(delivery.kwh) for name, delivery in metering.deliveries.items()}
    held = frozenset(d.name for d in site.devices if d.commanded and d.name in view.conditions)
    return PlantState(pv_state, states, held, metering.peak_kw)


def with_overrides(problem: Problem, in_force: InForce) -> Problem:
    """A battery that is out of service forms no island, and an inverter gives nothing."""
    site, state, out = problem.site, problem.state, in_force.out_of_service
    no_droop = {"frequency_droop_pct", "voltage_droop_pct", "modbus"}
    batteries = [Battery.model_validate(b.model_dump(exclude=no_droop)) if b.name in out else b for b in site.batteries]
    off = frozenset(pv.name for pv in site.pvs if pv.name in out)
    state = replace(state, pins=in_force.pins(site), held=state.held - off, switched_off=off)
    return replace(problem, site=site.model_copy(update={"batteries": batteries}), state=state)


def under_skies(
    site: Site, chain: Chain, observation: SkyObservation | None, horizon_forecast: HorizonForecast
) -> tuple[Step, ...]:
    if not site.pvs:  # one state does, whichever the plant is said to be in
        moves = ((1.0,),) * len(site.weather.levels)
        return tuple(
            replace(s, sky=Sky((0.0,), moves, (0.0, 0.0) if s.load_band_kw else ())) for s in horizon_forecast.steps
        )
    coming = skies(chain, observation, horizon_forecast.steps, site.horizon.step, horizon_forecast.clear_sky_indices)
    return tuple(replace(step, sky=sky) for step, sky in zip(horizon_forecast.steps, coming, strict=True))


def expected_losses_kw(problem: Problem, plan: Plan) -> float:
    """In the first step."""
    step, losses_kw = problem.steps[0], 0.0
    for o in plan.steps[0].outcomes:
        # The metered loads are among the devices, so only the rest of the load is taken off.
        unmetered_kw = step.total_load_kw - sum(problem.demand_kw(load, 0) for load in problem.site.loads)
        losses_kw += o.probability * (sum(o.powers_kw(problem.site).values()) - unmetered_kw)
    return losses_kw


def corrected_steps(
    site: Site, network: Network, view: View, forecast: tuple[Step, ...], origins: Mapping[str, Origin]
) -> tuple[Step, ...]:
    """The breaker and the meters know the first step better than the forecast does."""
    if view.islanded and not forecast[0].islanded:
        # Nobody has said when this outage will end.
        ends = forecast[0].time + timedelta(hours=site.control.outage_hours or 1e5)
        islanded = [step.time < ends or step.islanded for step in forecast]
    else:
        islanded = [view.islanded, *(step.islanded for step in forecast[1:])]
    # While the breaker cannot be seen, a site that carries its own load is safe whichever way it stands.
    ready = [not view.breaker_known or any(s.islanded for s in forecast[t : t + 2]) for t in range(len(forecast))]
    steps = [
        replace(step, islanded=islanded[t], handover=ready[t] and not islanded[t]) for t, step in enumerate(forecast)
    ]
    # A learned load already has the latest error in it, and knows what the new step brings.
    just_begun = view.snapshot.time - forecast[0].time < JUST_BEGUN
    learned = {name for name, origin in origins.items() if just_begun and next(iter(origin.shares), "") == "history"}
    if "load_kw" not in learned and (load_kw := metered_load_kw(site, network, view)) is not None:
        steps[0] = replace(steps[0], load_kw=load_kw)
    if view.snapshot.grid and view.snapshot.grid.hz:
        served = {name: max(load.load_kw, 0) for name, load in view.snapshot.good(LoadValues).items() if load.closed}
        own = {
            load.name: served[load.name] for load in site.loads if load.name in served and load.column not in learned
        }
        steps[0] = replace(steps[0], loads_kw={name: own.get(name, kw) for name, kw in steps[0].loads_kw.items()})
    return tuple(steps)


def metered_load_kw(site: Site, network: Network, view: View) -> float | None:
    """None unless every bus with a load has a live meter, and no share of one is shed."""
    readings = view.snapshot.good(MeterValues)
    live = {m.bus: readings[m.name].load_kw for m in site.meters if m.name in readings and readings[m.name].hz}
    shed = {name for name, load in view.known(LoadValues).items() if not load.closed}
    if any(load.share_of_bus and load.name in shed for load in site.loads):
        return None
    if any(bus.load_kw and bus.number not in live for bus in network.buses):
        return None
    return max(sum(live.values()), 0.0)
