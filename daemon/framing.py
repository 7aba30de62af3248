"""Frames the planning problem for the plant as it is."""

from dataclasses import replace
from datetime import datetime

from adapters.snapshot import GeneratorValues, MeterValues
from config.network import Network
from config.site import Site
from daemon.health import View
from daemon.wear import Wear
from optimizer.problem import GeneratorState, PlantState, Step


def plant_state(site: Site, view: View, wear: Wear, pv_state: int, now: datetime) -> PlantState:
    known, generators = view.known(GeneratorValues), {}
    for name in (unit.name for unit in site.generators):
        # A unit out of reach may stop when its watchdog runs out, so only an island, which has no choice, counts on it.
        counted = name in known and (view.conditions.get(name) != "lost" or view.islanded)
        generators[name] = wear.generator_state(name, known[name], now) if counted else GeneratorState(False, 0.0)
    taps: dict[str, int] = {}
    left: dict[str, int] = {}
    for tap in site.tap_changers:
        neutral = min(max(0, tap.min_position), tap.max_position)
        taps[tap.name] = wear.taps[tap.name].position if tap.name in wear.taps else neutral
        changes = 0 if tap.name in view.conditions else wear.tap_changes_left(tap)
        left |= {tap.name: changes} if changes < tap.max_changes_per_step else {}
    held = frozenset(device.name for device in (*site.generators, *site.pvs) if device.name in view.conditions)
    return PlantState(pv_state, generators, taps, held, left)


def corrected_steps(site: Site, network: Network, view: View, forecast: tuple[Step, ...]) -> tuple[Step, ...]:
    """The breaker and the meters know the first step better than the forecast does."""
    if view.islanded and not forecast[0].islanded:
        # Nobody has said when this outage will end.
        islanded = [True] * len(forecast)
    else:
        islanded = [view.islanded, *(step.islanded for step in forecast[1:])]
    # While the breaker cannot be seen, a site that carries its own load is safe whichever way it stands.
    ready = [not view.breaker_known or any(s.islanded for s in forecast[t : t + 2]) for t in range(len(forecast))]
    steps = [
        replace(step, islanded=islanded[t], handover=ready[t] and not islanded[t]) for t, step in enumerate(forecast)
    ]
    if (load_kw := metered_load_kw(site, network, view)) is not None:
        steps[0] = replace(steps[0], load_kw=load_kw)
    return tuple(steps)


def metered_load_kw(site: Site, network: Network, view: View) -> float | None:
    """None unless every bus with a load has a live meter."""
    readings = view.snapshot.good(MeterValues)
    live = {m.bus: readings[m.name].load_kw for m in site.meters if m.name in readings and readings[m.name].hz}
    if any(bus.load_kw and bus.number not in live for bus in network.buses):
        return None
    return max(sum(live.values()), 0.0)
