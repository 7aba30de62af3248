"""The site at a glance, as the API, the metrics and the SCADA map give it. Field names are the API's."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from adapters.costs import cost_per_hour
from adapters.field.view import View
from adapters.forecasts.outlook import Origin
from adapters.forecasts.providers.feed import FeedStatus
from adapters.metrics import Rung
from config.devices.device import Device
from config.devices.points import Values
from config.site.orders import Orders
from config.site.overrides import LimitExchange, Mode, PinSetpoint
from daemon.operations.alarms import Alarm
from daemon.operations.flows import Flows, present_flows
from daemon.operations.overrides import Override
from daemon.runtime.assembly import Daemon
from daemon.supervision.transitions.runner import SequenceStatus
from optimizer.command import Command

STANDS_FOR = {"no_load_hz": ("ref_kw", "ref_hz"), "no_load_pu": ("ref_kvar", "ref_pu"), "raise": ("target_position",)}


@dataclass(frozen=True)
class DeviceStatus:
    name: str
    kind: str
    condition: str | None
    # Empty without a current reading.
    measurements: dict[str, float]
    command: dict[str, float]


@dataclass(frozen=True)
class Totals:
    """None where a reading is missing. The load is all that the sources give, losses included."""

    grid_kw: float | None
    generators_kw: float | None
    pv_kw: float | None
    renewables_kw: float | None
    batteries_kw: float | None
    load_kw: float | None
    soc: float | None
    hz: float | None
    cost_per_hour: float | None


@dataclass(frozen=True)
class Status:
    site: str
    timezone: str
    time: datetime
    poll_time: datetime | None
    plan_time: datetime | None
    # Whether both loops are alive.
    healthy: bool
    mode: Mode
    rung: Rung | None
    cause: str | None
    # The precautions, or the pins, with which there was no plan.
    given_up: list[str]
    # The ids of the overrides that the plan has set aside.
    set_aside: list[int]
    # Of any part of the network. None while a breaker cannot be seen.
    islanded: bool | None
    totals: Totals
    devices: list[DeviceStatus]
    flows: Flows
    alarms: list[Alarm]
    overrides: list[Override]
    # Those under way.
    sequences: list[SequenceStatus]
    # The utility's, from its registers and from overrides. Limits that came as overrides are only among those.
    orders: Orders
    forecasts: dict[str, Origin]
    providers: list[FeedStatus]

    @property
    def ready(self) -> bool:
        return self.healthy and self.islanded is not None and self.rung not in (None, "released")


def status_of(daemon: Daemon, healthy: bool) -> Status:
    site, supervisor, cycle = daemon.files.site, daemon.supervisor, daemon.controller.last_cycle
    now, view, command, in_force = (
        daemon.clock.now(),
        supervisor.view,
        supervisor.sent,
        daemon.records.overrides.in_force,
    )
    current = view if view and (now - view.snapshot.time).total_seconds() <= site.control.stale_seconds else None
    measured = current.snapshot.good(site.devices) if current else {}
    setpoints = _as_told(command, view) if command and view else {}
    conditions = view.conditions if view else {}
    devices = [
        DeviceStatus(
            d.name, d.kind, conditions.get(d.name), _numbers(measured.get(d.name)), _numbers(setpoints.get(d.name))
        )
        for d in site.devices
    ]
    planned = daemon.controller.last_planned
    return Status(
        site=site.name,
        timezone=site.timezone,
        time=now,
        poll_time=view.snapshot.time if view else None,
        plan_time=planned.time if planned else None,
        healthy=healthy,
        mode=in_force.mode(site),
        rung=cycle.rung if cycle else None,
        cause=cycle.cause if cycle else None,
        given_up=list(cycle.plan.given_up) if cycle and cycle.plan else [],
        set_aside=_set_aside(daemon),
        islanded=_has_an_island(current) if current and current.breakers_known else None,
        totals=_totals(daemon, current),
        devices=devices,
        flows=present_flows(daemon.files, current, supervisor.parts.estimates) if current else Flows([], []),
        alarms=daemon.records.alarms.standing,
        overrides=list(in_force.overrides),
        sequences=supervisor.sequences.runner.steps if supervisor.sequences else [],
        orders=in_force.orders,
        forecasts=dict(cycle.origins) if cycle else {},
        providers=daemon.outlook.statuses,
    )


def _set_aside(daemon: Daemon) -> list[int]:
    cycle, in_force = daemon.controller.last_cycle, daemon.records.overrides.in_force
    set_aside, site = cycle.plan.set_aside if cycle and cycle.plan else (), daemon.files.site
    pins = ((o.id, o.request) for o in in_force.overrides if isinstance(o.request, PinSetpoint | LimitExchange))
    return [number for number, pin in pins if (getattr(pin, "device", site.exchange_name), pin.point) in set_aside]


def _as_told(command: Command, view: View) -> dict[str, Values]:
    """Without the setpoints that a device is known not to take, in any form."""
    told: dict[str, Values] = {}
    for device in (d for d in view.site.devices if d.is_read and d.name in command.setpoints):
        takes, is_known = view.takes(device), device.name in view.last_good
        taken = takes.union(*(STANDS_FOR.get(point, ()) for point in takes))
        told[device.name] = {p: v for p, v in command.setpoints[device.name].items() if p in taken or not is_known}
    return told


def _numbers(values: Values | None) -> dict[str, float]:
    return {point: float(value) for point, value in values.items()} if values else {}


def _totals(daemon: Daemon, view: View | None) -> Totals:
    site = daemon.files.site
    measured = view.snapshot.good(site.devices) if view else {}

    def kw(devices: Sequence[Device]) -> float | None:
        return sum((measured[d.name]["kw"] for d in devices), 0.0) if all(d.name in measured for d in devices) else None

    soc = None
    if site.batteries and kw(site.batteries) is not None:
        kwh = sum(measured[battery.name]["soc"] * battery.capacity_kwh for battery in site.batteries)
        soc = kwh / sum(battery.capacity_kwh for battery in site.batteries)
    steps, priced = daemon.controller.expected, kw([*site.grids, *site.generators, *site.batteries]) is not None
    # With an array that is only forecast, the load is what that array leaves.
    sources = [d for d in site.devices if d.modbus and "kw" in daemon.files.points[d.name].measurements]
    return Totals(
        grid_kw=kw(site.grids),
        generators_kw=kw(site.generators),
        pv_kw=kw(site.pvs),
        renewables_kw=kw(site.renewables),
        batteries_kw=kw(site.batteries),
        load_kw=kw(sources),
        soc=soc,
        hz=_furthest_hz(view) if view else None,
        cost_per_hour=cost_per_hour(site, steps[0], measured) if steps and priced else None,
    )


def _has_an_island(view: View) -> bool:
    """A dead part that has no connection of its own is none."""
    return view.islanded or any(part.islanded and (part.site.grids or not part.dead) for part in view.parts)


def _furthest_hz(view: View) -> float | None:
    """Of the network's parts, the frequency that is furthest from nominal."""
    measured = (part.hz for part in view.parts if part.hz is not None and (part.site.source_buses or not part.dead))
    return max(measured, key=lambda hz: abs(hz - view.site.frequency.nominal_hz), default=None)
