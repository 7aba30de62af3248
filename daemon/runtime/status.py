"""The site at a glance, as the API, the metrics and the SCADA map give it. Field names are the API's."""

from dataclasses import dataclass
from datetime import datetime

from adapters.costs import cost_per_hour
from adapters.forecasts.outlook import Origin
from adapters.forecasts.providers.feed import FeedStatus
from adapters.metrics import Rung
from config.site.overrides import Mode
from daemon.operations.alarms import Alarm
from daemon.operations.estimate import Flows, estimate
from daemon.operations.overrides import Override
from daemon.runtime.assembly import Daemon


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
    # None while the breaker cannot be seen.
    islanded: bool | None
    totals: Totals
    devices: list[DeviceStatus]
    flows: Flows
    alarms: list[Alarm]
    overrides: list[Override]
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
    readings, setpoints = current.snapshot.readings if current else {}, command.setpoints if command else {}
    devices = [
        DeviceStatus(
            device.name,
            str(key[0]),
            view.conditions.get(device.name) if view else None,
            _numbers(readings[device.name].values if device.name in readings else None),
            _numbers(setpoints.get(device.name)),
        )
        for key, device in site.devices_by_key()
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
        islanded=current.islanded if current and current.breaker_known else None,
        totals=_totals(daemon, devices),
        devices=devices,
        flows=estimate(daemon.files, current.snapshot, supervisor.loads.losses_kw) if current else Flows([], []),
        alarms=daemon.records.alarms.standing,
        overrides=list(in_force.overrides),
        forecasts=dict(cycle.origins) if cycle else {},
        providers=daemon.outlook.statuses,
    )


def _numbers(values: object) -> dict[str, float]:
    return {point: float(value) for point, value in vars(values).items()} if values else {}


def _totals(daemon: Daemon, devices: list[DeviceStatus]) -> Totals:
    site, measured = daemon.files.site, {device.name: device.measurements for device in devices}

    def kw(*kinds: str) -> float | None:
        values = [device.measurements for device in devices if device.kind in kinds]
        return sum((points["kw"] for points in values), 0.0) if all(values) else None

    soc = None
    if site.batteries and kw("battery") is not None:
        kwh = sum(measured[battery.name]["soc"] * battery.capacity_kwh for battery in site.batteries)
        soc = kwh / sum(battery.capacity_kwh for battery in site.batteries)
    steps, priced = daemon.controller.expected, kw("grid", "generator", "battery") is not None
    sources = ("grid", "generator", "pv", "battery")
    cost = cost_per_hour(site, steps[0], measured) if steps and priced else None
    return Totals(
        kw("grid"),
        kw("generator"),
        kw("pv"),
        kw("battery"),
        kw(*sources),
        soc,
        measured[site.grid.name].get("hz"),
        cost,
    )
