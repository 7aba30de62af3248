"""The SCADA map, version 1. docs/scada.md gives it to users, who rely on every address and code."""

import math
import struct
from collections.abc import Iterable, Sequence
from datetime import datetime

from config.site.overrides import LimitExchange, OrderName, SetMode, UtilityOrder
from config.site.site import KINDS
from daemon.operations.summaries import PlanSummary, Spread
from daemon.runtime.status import DeviceStatus, Status

VERSION = 1
SITE, CONTROL, STEPS, DEVICES = 0, 100, 200, 1000
STEP_WORDS, MOST_STEPS, DEVICE_WORDS = 20, 40, 40
# Each code is a place in one of these. Append, and never reorder.
MODES = (None, "advisory", "control", "hold")
RUNGS = ("fresh_plan", "deadline_plan", "last_plan", "local_rule", "released", "least_harm")
KIND_CODES = {kind.kind: kind.scada_code for kind in KINDS.values()}
CONDITIONS = (None, "lost", "frozen", "local", "tripped", "failed_start", "stuck", "ignores_writes", "out_of_service")
LIMITS = ("max_import_kw", "max_export_kw")
# By address. The power factor takes two registers.
ORDERS: dict[int, OrderName] = {106: "disconnect", 107: "no_reconnection", 108: "no_action", 110: "min_power_factor"}
MEASUREMENTS = (
    ("kw", "load_kw"),
    ("kvar", "load_kvar"),
    ("vm_pu",),
    ("hz",),
    ("soc", "level"),
    ("running", "closed", "position", "stages_on"),
)
COMMANDS = (
    ("ref_kw", "limit_kw"),
    ("ref_kvar",),
    ("ref_pu",),
    ("ref_hz",),
    ("run", "close", "target_position", "target_stages"),
)
UNKNOWN = 0xFFFF


def image(status: Status, plan: PlanSummary | None, order: Sequence[str]) -> list[int]:
    """Every register from address 0. What the map leaves spare is 0."""
    devices = {device.name: device for device in status.devices}
    words = [0] * (DEVICES + DEVICE_WORDS * len(order))
    blocks = {SITE: _site(status), CONTROL: _control(status)}
    ahead = (
        [t for t, time in enumerate(plan.times) if (status.time - time).total_seconds() < 60 * plan.minutes[t]]
        if plan
        else []
    )
    for n in range(MOST_STEPS):
        blocks[STEPS + STEP_WORDS * n] = (
            _step(plan, ahead[n]) if plan and n < len(ahead) else [0] * 4 + _floats([None] * 7)
        )
    blocks |= {DEVICES + DEVICE_WORDS * n: _device(devices[name]) for n, name in enumerate(order) if name in devices}
    for address, block in blocks.items():
        words[address : address + len(block)] = block
    return words


def _site(status: Status) -> list[int]:
    active, totals = [alarm for alarm in status.alarms if alarm.active], status.totals
    voltages = [bus.vm_pu for bus in status.flows.buses]
    return [
        VERSION,
        int(status.poll_time.timestamp()) % 65536 if status.poll_time else 0,
        MODES.index(status.mode),
        RUNGS.index(status.rung) if status.rung else UNKNOWN,
        UNKNOWN if status.islanded is None else int(status.islanded),
        int(status.healthy),
        int(status.ready),
        sum(alarm.severity == "critical" for alarm in active),
        sum(alarm.severity == "warning" for alarm in active),
        sum(not alarm.acknowledged_by for alarm in status.alarms),
        *_time(status.poll_time),
        *_time(status.plan_time),
        len(status.overrides),
        *[0] * 5,
        *_floats([totals.grid_kw, totals.generators_kw, totals.pv_kw, totals.batteries_kw, totals.load_kw]),
        *_floats([totals.soc, totals.hz, min(voltages, default=None), max(voltages, default=None)]),
        *_floats([totals.cost_per_hour]),
    ]


def _control(status: Status) -> list[int]:
    requests = [override.request for override in status.overrides]
    mode = next((request.mode for request in requests if isinstance(request, SetMode)), None)
    limits: dict[str, float] = {r.point: r.value for r in requests if isinstance(r, LimitExchange)}
    orders = {r.order: r.value for r in requests if isinstance(r, UtilityOrder)}
    *switches, power_factor = ORDERS.values()
    return [
        MODES.index(mode),
        0,
        *_floats(limits.get(point, -1) for point in LIMITS),
        *(int(order in orders) for order in switches),
        0,
        *_floats([orders.get(power_factor, 0)]),
    ]


def _step(plan: PlanSummary, t: int) -> list[int]:
    def total(spreads: list[Spread], kind: str) -> float:
        return sum(spread.expected[t] for spread in spreads if spread.kind == kind)

    powers = [total(plan.powers_kw, kind) for kind in ("grid", "generator", "pv", "battery")]
    soc = total(plan.charges, "battery") / len(plan.charges) if plan.charges else None
    values = _floats([*powers, plan.load_kw[t], soc, plan.import_prices[t]])
    return [*_time(plan.times[t]), plan.minutes[t], int(plan.islanded[t]), *values]


def _device(device: DeviceStatus) -> list[int]:
    def slots(values: dict[str, float], names: Sequence[Sequence[str]]) -> list[int]:
        return _floats(next((values[point] for point in points if point in values), None) for points in names)

    head = [KIND_CODES[device.kind], CONDITIONS.index(device.condition), int(bool(device.measurements)), 0]
    return [*head, *slots(device.measurements, MEASUREMENTS), *[0] * 4, *slots(device.command, COMMANDS)]


def _time(moment: datetime | None) -> list[int]:
    return list(divmod(int(moment.timestamp()) % 2**32 if moment else 0, 65536))


def _floats(values: Iterable[float | None]) -> list[int]:
    known = [math.nan if value is None or abs(value) > 3e38 else value for value in values]
    return list(struct.unpack(f">{2 * len(known)}H", struct.pack(f">{len(known)}f", *known)))
