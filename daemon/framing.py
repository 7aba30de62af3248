"""Frames the planning problem from what is measured and what is forecast."""

from dataclasses import replace

from adapters.snapshot import GeneratorValues, MeterValues, Snapshot, TapValues
from config.network import Network
from config.site import Site
from daemon.run_times import RunTimes
from optimizer.problem import PlantState, Step


class NotMeasuredError(Exception):
    pass


def measured_state(site: Site, snapshot: Snapshot, pv_state: int, run_times: RunTimes) -> PlantState:
    needed = [device.name for device in (site.grid, *site.generators, *site.tap_changers)]
    if missing := [name for name in needed if snapshot.readings[name].values is None]:
        raise NotMeasuredError(f"no reading of {', '.join(missing)}")
    units = {name: run_times.state(name, unit, snapshot.time) for name, unit in snapshot.good(GeneratorValues).items()}
    return PlantState(pv_state, units, {name: tap.position for name, tap in snapshot.good(TapValues).items()})


def corrected_steps(site: Site, network: Network, snapshot: Snapshot, forecast: tuple[Step, ...]) -> tuple[Step, ...]:
    """The breaker and the meters know the first step better than the forecast does."""
    breaker_open = snapshot.grid is not None and not snapshot.grid.closed
    if breaker_open and not forecast[0].islanded:
        # Nobody has said when this outage will end.
        islanded = [True] * len(forecast)
    else:
        islanded = [breaker_open, *(step.islanded for step in forecast[1:])]
    steps = [
        replace(step, islanded=now, handover=not now and any(s.islanded for s in forecast[t : t + 2]))
        for t, (step, now) in enumerate(zip(forecast, islanded, strict=True))
    ]
    if (load_kw := _metered_load_kw(site, network, snapshot)) is not None:
        steps[0] = replace(steps[0], load_kw=load_kw)
    return tuple(steps)


def _metered_load_kw(site: Site, network: Network, snapshot: Snapshot) -> float | None:
    """None unless every bus with a load has a live meter."""
    readings = snapshot.good(MeterValues)
    live = {m.bus: readings[m.name].load_kw for m in site.meters if m.name in readings and readings[m.name].hz}
    if any(bus.load_kw and bus.number not in live for bus in network.buses):
        return None
    return max(sum(live.values()), 0.0)
