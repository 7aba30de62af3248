"""The metrics that come from the site's status and its plan."""

from collections.abc import Callable, Iterator
from typing import get_args

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from adapters.metrics import gauge, labelled
from config.site.overrides import Mode
from daemon.operations.alarms import Severity
from daemon.runtime.assembly import Daemon
from daemon.runtime.status import Status
from optimizer.command import steps_from


class StatusGauges(Collector):
    def __init__(self, daemon: Daemon, status: Callable[[], Status]) -> None:
        self._daemon, self._status = daemon, status

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        yield gauge("healthy", "1 while both loops are alive.", status.healthy)
        yield labelled("mode", "1 for the mode in force.", ["mode"], {(m,): m == status.mode for m in get_args(Mode)})
        yield gauge("overrides", "Overrides in force.", len(status.overrides))
        active = {(s,): sum(a.active and a.severity == s for a in status.alarms) for s in get_args(Severity)}
        yield labelled("alarms", "Alarms whose cause is present.", ["severity"], active)
        for name, time in (("poll", status.poll_time), ("plan", status.plan_time)):
            if time:
                yield gauge(f"{name}_age_seconds", f"Since the last {name}.", (status.time - time).total_seconds())
        site = self._daemon.files.site
        if status.islanded is not None and site.grids:
            yield gauge("islanded", "1 while the grid breaker is open.", status.islanded)
        if site.operated:
            steps = {(run.name, run.step): 1 for run in status.sequences}
            yield labelled("sequence_step", "1 for the step at which a sequence stands.", ["sequence", "step"], steps)
        if (cost := status.totals.cost_per_hour) is not None:
            yield gauge("cost_rate", "What the site costs to run for an hour, as measured.", cost)
        voltages = {(bus.number,): bus.vm_pu for bus in status.flows.buses}
        yield labelled("bus_voltage_pu", "Measured, or else from a power flow on what is.", ["bus"], voltages)
        loadings = {
            (number, branch.from_bus, branch.to_bus): state.loading
            for number, (branch, state) in enumerate(
                zip(self._daemon.files.network.branches, status.flows.branches, strict=False), 1
            )
            if state.loading is not None
        }
        yield labelled("branch_loading_ratio", "From that power flow.", ["branch", "from_bus", "to_bus"], loadings)
        yield from self._planned(status)

    def _planned(self, status: Status) -> Iterator[Metric]:
        planned, expected = self._daemon.controller.last_planned, self._daemon.controller.expected
        if expected and self._daemon.files.site.grids:
            prices = {("import",): expected[0].import_price, ("export",): expected[0].export_price}
            yield labelled("energy_price", "Of a kWh in this step.", ["direction"], prices)
        for step in steps_from(planned.plan.steps, status.time)[:1] if planned else ():
            watts: dict[tuple[str], float] = {}
            for outcome in step.outcomes:
                for name, kw in outcome.powers_kw(self._daemon.files.site).items():
                    watts[name,] = watts.get((name,), 0) + 1000 * outcome.probability * kw
            yield labelled("planned_power_watts", "Expected in this step, into the network.", ["device"], watts)
