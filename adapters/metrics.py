"""The Prometheus metrics. docs/metrics.md lists them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from adapters.clock import Clock
from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from adapters.forecasts.outlook import Origin
from adapters.forecasts.providers.feed import FeedStatus
from config.devices.points import Points, Values
from optimizer.command import Command
from optimizer.forecasting.chain import Chain
from optimizer.plan import Plan
from optimizer.problem import Precaution

PREFIX = "microgrid"
# What the devices are being run on, by number. The first five go from best to worst.
Rung = Literal["fresh_plan", "deadline_plan", "last_plan", "local_rule", "released", "least_harm"]
# For each point: the metric, the factor to its unit, and its help.
Exported = Mapping[str, tuple[str, float, str]]
MEASUREMENTS: Exported = {
    "kw": ("active_power_watts", 1000, "Measured active power into the network."),
    "kvar": ("reactive_power_vars", 1000, "Measured reactive power into the network."),
    "load_kw": ("load_watts", 1000, "Measured active load."),
    "load_kvar": ("load_vars", 1000, "Measured reactive load."),
    "vm_pu": ("voltage_pu", 1, "Measured voltage, per unit."),
    "hz": ("frequency_hertz", 1, "Measured frequency."),
    "closed": ("breaker_closed", 1, "1 while the breaker is closed."),
    "running": ("generator_running", 1, "1 while the generator is on line."),
    "soc": ("battery_charge_ratio", 1, "Measured state of charge."),
    "level": ("fuel_level_ratio", 1, "Measured level of a fuel tank."),
    "position": ("tap_position", 1, "Measured tap position."),
}
SETPOINTS: Exported = {
    "run": ("command_run", 1, "1 if the generator is to run."),
    "ref_kw": ("command_active_power_watts", 1000, "Active power reference."),
    "ref_kvar": ("command_reactive_power_vars", 1000, "Reactive power reference."),
    "ref_hz": ("command_frequency_hertz", 1, "Frequency reference of the droop."),
    "ref_pu": ("command_voltage_pu", 1, "Voltage reference of the droop, per unit."),
    "limit_kw": ("command_limit_watts", 1000, "Limit on an inverter's output, or on what a flexible load draws."),
    "close": ("command_breaker_closed", 1, "1 if the load is to be served."),
    "target_position": ("command_tap_position", 1, "Commanded tap position."),
}
SOLVE_BUCKETS = (0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300)


@dataclass(frozen=True)
class Polled:
    view: View
    command: Command | None
    writing: bool
    storing: bool
    peak_kw: float


class Metrics(Collector):
    """Gauges come from the latest values at each scrape, so that what is unknown is absent, not zero."""

    def __init__(self, files: SiteFiles, clock: Clock, feeds: Callable[[], list[FeedStatus]]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        site = files.site
        self._site, self._clock, self._feeds = site, clock, feeds
        self._measurements, self._setpoints = _exported(files.points.values())
        self._polled: Polled | None = None
        self._plan: Plan | None = None
        self._positions: dict[str, float] = {}
        self._rung: tuple[Rung, str] | None = None
        self._chain: tuple[Chain, int] | None = None
        self._origins: Mapping[str, Origin] = {}
        self._cycles = self._counter("cycles", "Cycles that ended with a verified plan.")
        self._failures = self._counter("cycle_failures", "Cycles that ended without one.", "reason")
        self._writes = self._counter("writes", "Setpoints written, by what reading back showed.", "device", "outcome")
        self._tap_changes = self._counter("tap_changes", "Measured changes of tap position.", "device")
        self.missed_polls = self._counter("polls_missed", "Polls that fell out because the one before was late.")
        self._solve_seconds = Histogram(
            f"{PREFIX}_solve_duration_seconds", "Time of each solve.", buckets=SOLVE_BUCKETS, registry=self.registry
        )
        for reason in ("solver", "infeasible", "deadline", "abandoned"):
            self._failures.labels(reason)
        for tap in site.tap_changers:
            self._tap_changes.labels(tap.name)
        self.registry.register(self)

    def polled(self, polled: Polled) -> None:
        self._polled = polled
        for name, tap in polled.view.snapshot.good(self._site.tap_changers).items():
            self._tap_changes.labels(name).inc(abs(tap["position"] - self._positions.get(name, tap["position"])))
            self._positions[name] = tap["position"]

    def framed(self, chain: Chain, pv_state: int, origins: Mapping[str, Origin]) -> None:
        self._chain, self._origins = (chain, pv_state), origins

    def cycled(self, plan: Plan | None, outcome: str, rung: Rung) -> None:
        self._plan, self._rung = plan or self._plan, (rung, outcome)
        if plan:
            self._solve_seconds.observe(plan.solve_seconds)
        if outcome == "verified":
            self._cycles.inc()
        else:
            self._failures.labels(outcome).inc()

    def priced(self, plan: Plan) -> None:
        self._plan = plan

    def wrote(self, device: str, result: str) -> None:
        self._writes.labels(device, result).inc()

    def collect(self) -> Iterator[Metric]:
        polled = self._polled
        yield gauge("control_enabled", "1 while setpoints are written to the devices.", bool(polled and polled.writing))
        yield gauge("store_up", "1 while the database can be written.", not polled or polled.storing)
        if polled:
            yield from self._poll_gauges(polled)
        if self._rung is not None:
            text = "What the devices run on, and why: 0 for a fresh plan to 4 for released, 5 for least harm."
            yield labelled("fallback_rung", text, ["rung", "cause"], {self._rung: get_args(Rung).index(self._rung[0])})
        if (plan := self._plan) is not None:
            yield from _plan_gauges(plan)
        if self._chain is not None:
            chain, pv_state = self._chain
            yield gauge("pv_state", "The PV state last observed.", pv_state)
            yield from _chain_gauges(chain)
        yield from _forecast_gauges(self._origins, self._feeds(), polled.view.snapshot.time if polled else None)

    def _poll_gauges(self, polled: Polled) -> Iterator[Metric]:
        snapshot = polled.view.snapshot
        stale = (self._clock.now() - snapshot.time).total_seconds() > self._site.control.stale_seconds
        current = {} if stale else snapshot.good(self._site.devices)
        up = {(name,): name in current for name in snapshot.readings}
        yield labelled("device_up", "1 while it has a good, current reading.", ["device"], up)
        yield gauge("poll_timestamp_seconds", "Time of the last poll.", snapshot.time.timestamp())
        yield from _points(self._measurements, current)
        conditions = dict.fromkeys(polled.view.conditions.items(), 1)
        yield labelled("device_condition", "1 while the device has this trouble.", ["device", "condition"], conditions)
        if self._site.tariff.demand_charge_per_kw:
            yield gauge("billing_peak_watts", "The billing period's highest import over a step.", 1000 * polled.peak_kw)
        if polled.command:
            yield from _points(self._setpoints, polled.command.setpoints)

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"{PREFIX}_{name}", text, labels, registry=self.registry)


def gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"{PREFIX}_{name}", text, value=value)


def labelled(name: str, text: str, labels: list[str], samples: Mapping[Any, float]) -> Metric:
    family = GaugeMetricFamily(f"{PREFIX}_{name}", text, labels=labels)
    for key, value in samples.items():
        family.add_metric([str(part) for part in key], value)
    return family


def _exported(all_points: Iterable[Points]) -> tuple[Exported, Exported]:
    """A point that has no metric of its own gets one of its name."""
    measurements, setpoints = dict(MEASUREMENTS), dict(SETPOINTS)
    for points in all_points:
        for name, measurement in points.measurements.items():
            measurements.setdefault(name, (name, 1, f"Measured {name} ({measurement.unit})."))
        for name, setpoint in points.setpoints.items():
            if setpoint.planned:
                setpoints.setdefault(name, (f"command_{name}", 1, f"Commanded {name} ({setpoint.unit})."))
    return measurements, setpoints


def _points(exported: Exported, devices: Mapping[str, Values]) -> Iterator[Metric]:
    for point, (name, factor, text) in exported.items():
        samples = {(device,): factor * values[point] for device, values in devices.items() if point in values}
        yield labelled(name, text, ["device"], samples)


def _plan_gauges(plan: Plan) -> Iterator[Metric]:
    verdict = plan.verdict
    yield gauge("plan_timestamp_seconds", "Start of the last verified plan.", plan.steps[0].time.timestamp())
    yield gauge("plan_expected_cost", "Its expected cost, in the prices' currency.", verdict.expected_cost)
    yield gauge("plan_expected_tap_changes", "Its expected number of tap changes.", verdict.expected_tap_changes)
    yield gauge("plan_residual_pu", "Its largest residual in the exact equations.", verdict.residual_pu)
    yield gauge("plan_solve_seconds", "The time of its solve.", plan.solve_seconds)
    yield gauge("plan_iterations", "The LPs and MILPs of its solve.", plan.iterations)
    given_up = {(precaution,): precaution in plan.given_up for precaution in get_args(Precaution)}
    yield labelled("plan_given_up", "1 if there was no plan with this precaution.", ["precaution"], given_up)
    if plan.readiness_cost is not None:
        yield gauge("plan_readiness_cost", "What being ready to island adds to its cost.", plan.readiness_cost)


def _chain_gauges(chain: Chain) -> Iterator[Metric]:
    chances = {(i, j): chance for i, row in enumerate(chain.transitions) for j, chance in enumerate(row)}
    seen = {(i, j): chain.learned.counts[i][j] for i, j in chances}
    levels, moves = {(i,): level for i, level in enumerate(chain.levels)}, ["from_state", "to_state"]
    yield labelled("pv_level_ratio", "Each state's share of clear-sky output.", ["state"], levels)
    yield labelled("pv_transition_ratio", "The chance of each transition.", moves, chances)
    yield labelled(
        "pv_transitions_observed", "How often each transition was seen, older times counting less.", moves, seen
    )


def _forecast_gauges(origins: Mapping[str, Origin], feeds: list[FeedStatus], now: datetime | None) -> Iterator[Metric]:
    shares = {(name, source): share for name, origin in origins.items() for source, share in origin.shares.items()}
    yield labelled("forecast_source_ratio", "Each source's share of the horizon.", ["quantity", "source"], shares)
    fallen = {(name,): origin.fallback is not None for name, origin in origins.items()}
    yield labelled("forecast_fallback", "1 while the first step rests on a fallback.", ["quantity"], fallen)
    up = {(feed.name,): bool(feed.issued and not feed.problem) for feed in feeds}
    yield labelled("provider_up", "1 if its last answer was good.", ["provider"], up)
    ages = {(feed.name,): max((now - feed.issued).total_seconds(), 0) for feed in feeds if feed.issued and now}
    yield labelled("forecast_age_seconds", "The age of what it last gave.", ["provider"], ages)
