"""A site and a plan as the console and the report draw them. Field names are the API's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

from adapters.files.site_file import SiteFiles
from config.devices.device import BusDevice
from config.network import Bus
from optimizer.explain import Binding, Reason, binding_limits, reasons
from optimizer.parts import Answered
from optimizer.plan import Outcome, Plan, PlannedStep, Progress
from optimizer.problem import Problem


@dataclass(frozen=True)
class BranchPlace:
    from_bus: int
    to_bus: int
    transformer: bool
    tap_changer: str | None
    breaker: str | None
    # Its breaker is normally open.
    tie: bool


@dataclass(frozen=True)
class DevicePlace:
    name: str
    kind: str
    bus: int | None
    # The least and the most of each setpoint that can be pinned.
    pins: dict[str, tuple[float, float]]


@dataclass(frozen=True)
class SiteSummary:
    name: str
    timezone: str
    may_control: bool
    # The daemon may open and close a breaker.
    may_operate: bool
    buses: Sequence[Bus]
    branches: list[BranchPlace]
    devices: list[DevicePlace]


@dataclass(frozen=True)
class Spread:
    """Step by step, over the PV states."""

    name: str
    kind: str
    expected: list[float]
    low: list[float]
    high: list[float]


@dataclass(frozen=True)
class PlanSummary:
    status: str
    expected_cost: float
    solve_seconds: float
    given_up: Sequence[str]
    times: list[datetime]
    minutes: list[int]
    islanded: list[bool]
    import_prices: list[float]
    load_kw: list[float]
    powers_kw: list[Spread]
    charges: list[Spread]
    taps: list[Spread]
    # The lowest and the highest of all buses.
    voltages_pu: list[Spread]
    binding: list[Binding]
    reasons: list[Reason]
    progress: Sequence[Progress]


def summarise_site(files: SiteFiles) -> SiteSummary:
    site, network = files.site, files.whole_network
    taps = {branch: tap.name for tap in site.tap_changers for branch in tap.branches(network)}
    breakers = {breaker.ends: breaker.name for breaker in site.breakers}
    ties = site.ends_of(site.ties)
    branches = [
        BranchPlace(
            b.from_bus,
            b.to_bus,
            i in taps or b.ratio != 1 or b.shift_deg != 0,
            taps.get(i),
            breakers.get(b.ends),
            b.ends in ties,
        )
        for i, b in enumerate(network.branches)
    ]
    devices = []
    for device in site.devices:
        pins = {name: (point.low, point.high) for name, point in files.points[device.name].pinnable.items()}
        devices.append(
            DevicePlace(device.name, device.kind, device.bus if isinstance(device, BusDevice) else None, pins)
        )
    may_operate = bool(site.operated)
    return SiteSummary(site.name, site.timezone, site.control.may_write, may_operate, network.buses, branches, devices)


def summarise_plan(problem: Problem, plan: Plan, answers: Sequence[Answered]) -> PlanSummary:
    """`problem` is the one that the plan answers, without what it has given up. It is joined from `answers`."""
    parts = [(own.eased(asked), own) for asked, own in answers]
    site, steps = problem.site, plan.steps
    kinds = {device.name: device.kind for device in site.devices}

    def by_device(values: Callable[[Outcome], dict[str, float]]) -> list[Spread]:
        table = [[values(outcome) for outcome in step.outcomes] for step in steps]
        return [_spread(name, kinds.get(name, "bus"), steps, table) for name in table[0][0]]

    return PlanSummary(
        status=plan.status,
        expected_cost=plan.verdict.expected_cost,
        solve_seconds=plan.solve_seconds,
        given_up=plan.given_up,
        times=[step.time for step in steps],
        minutes=[step.minutes for step in steps],
        islanded=[step.islanded for step in steps],
        import_prices=[step.import_price for step in problem.steps],
        load_kw=[step.total_load_kw for step in problem.steps],
        powers_kw=by_device(lambda outcome: outcome.powers_kw(site)),
        charges=by_device(lambda outcome: outcome.figures("soc")),
        taps=by_device(lambda outcome: outcome.figures("position")),
        voltages_pu=by_device(lambda outcome: {"lowest": min(outcome.vm_pu), "highest": max(outcome.vm_pu)}),
        binding=sorted((limit for part in parts for limit in binding_limits(*part)), key=lambda limit: limit.first),
        reasons=[reason for part in parts for reason in reasons(*part)],
        progress=plan.progress,
    )


def _spread(name: str, kind: str, steps: Sequence[PlannedStep], table: list[list[dict[str, float]]]) -> Spread:
    values = [[outcome[name] for outcome in step] for step in table]
    expected = [
        sum(outcome.probability * value for outcome, value in zip(step.outcomes, row, strict=True))
        for step, row in zip(steps, values, strict=True)
    ]
    return Spread(
        name, kind, *([round(x, 5) for x in series] for series in (expected, map(min, values), map(max, values)))
    )
