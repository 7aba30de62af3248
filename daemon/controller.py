"""The two loops' work: one poll of supervision, and one cycle of planning."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from adapters.clock import Clock, start_of_step
from adapters.files.plan_json import plan_to_json
from adapters.files.site_file import SiteFiles
from adapters.forecasts.forecast_file import Forecast
from adapters.metrics import Metrics
from adapters.modbus.devices import Devices
from adapters.snapshot import Snapshot
from adapters.store import Store
from config.errors import InputError
from daemon.dispatch import safe_now
from daemon.framing import NotMeasuredError, corrected_steps, measured_state
from daemon.pv_observer import PvObserver
from daemon.run_times import RunTimes
from daemon.solver_process import Solver, SolverError
from optimizer.command import Command, command_for, steps_from
from optimizer.plan import Plan
from optimizer.problem import Problem
from optimizer.verify.plan import verify

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Cycle:
    step: datetime
    trigger: str
    pv_state: int
    # None unless it was verified.
    plan: Plan | None


@dataclass(frozen=True)
class _Situation:
    """What a plan takes for granted. When it changes, a new plan is due."""

    breaker_closed: bool | None
    unread: frozenset[str]

    @classmethod
    def of(cls, snapshot: Snapshot) -> "_Situation":
        unread = frozenset(name for name, reading in snapshot.readings.items() if reading.values is None)
        return cls(snapshot.grid.closed if snapshot.grid else None, unread)


class Controller:
    def __init__(
        self,
        files: SiteFiles,
        clock: Clock,
        devices: Devices,
        forecast: Callable[[], Forecast],
        solver: Solver,
        store: Store,
        metrics: Metrics,
    ) -> None:
        self._site, self._network, self._clock = files.site, files.network, clock
        self._devices, self._forecast, self._solver = devices, forecast, solver
        self._store, self._metrics = store, metrics
        self._observer = PvObserver(self._site, store.load_chain(self._site.weather))
        self._run_times = RunTimes()
        # Held for a poll and its writes, and never through a solve.
        self._lock = threading.RLock()
        self._snapshot: Snapshot | None = None
        self._plan: Plan | None = None
        self._command: Command | None = None
        self._planned_for: tuple[datetime, _Situation] | None = None

    def supervise(self) -> Snapshot:
        """Poll, and make the devices match the current command."""
        with self._lock:
            snapshot = self._devices.poll()
            self._log_changes(snapshot)
            self._snapshot = snapshot
            self._observer.add(snapshot)
            self._run_times.add(snapshot)
            self._metrics.polled(snapshot)
            if self._command and self._site.control.mode == "control":
                self._dispatch(self._command, snapshot)
            return snapshot

    def due(self) -> str | None:
        """Why a cycle should run now, if one should."""
        if self._planned_for is None or self._snapshot is None:
            return "start"
        (step, assumed), situation = self._planned_for, _Situation.of(self._snapshot)
        if {assumed.breaker_closed, situation.breaker_closed} == {True, False}:
            return "reconnection" if situation.breaker_closed else "islanding"
        if step != start_of_step(self._clock.now(), self._site.horizon.step):
            return "schedule"
        return "devices" if situation != assumed else None

    def cycle(self, trigger: str) -> Cycle:
        with self._lock:
            snapshot = self.supervise()
            step = start_of_step(snapshot.time, self._site.horizon.step)
            self._planned_for = step, _Situation.of(snapshot)
        outcome, plan, plan_json = self._make_plan(step, snapshot)
        self._store.add_cycle(snapshot, trigger, outcome, plan_json)
        self._plan = plan or self._plan
        # Without a fresh plan, this step of the last one serves. Without that, the devices keep what they have.
        planned = steps_from(self._plan, step) if self._plan else ()
        with self._lock:
            self._command = self._metrics.command = (
                command_for(self._site, planned, self._observer.state) if planned else None
            )
            self.supervise()
        if plan:
            self._metrics.planned(plan)
            cost, seconds = plan.verdict.expected_cost, plan.solve_seconds
            log.info("%s: verified plan, expected cost %.2f, solved in %.2f s", trigger, cost, seconds)
        else:
            self._metrics.failed(outcome)
        return Cycle(step, trigger, self._observer.state, plan)

    def _make_plan(self, step: datetime, snapshot: Snapshot) -> tuple[str, Plan | None, str | None]:
        try:
            problem = self._frame(step, snapshot)
            plan = self._solver.solve(problem, self._site.control.solve_deadline_seconds)
        except (InputError, NotMeasuredError, SolverError) as error:
            log.error("no plan: %s", error)
            reasons = {InputError: "forecast", NotMeasuredError: "measurement", SolverError: "solver"}
            return reasons[type(error)], None, None
        # Checked again on this side of the pipe: nothing that the child says is taken on trust.
        verdict = verify(problem, plan.steps)
        if verdict.holds:
            return "verified", plan, plan_to_json(problem, plan)
        log.error("no plan: %s", verdict.violations[0])
        return "deadline" if plan.stopped_at_deadline else "infeasible", None, plan_to_json(problem, plan)

    def _frame(self, step: datetime, snapshot: Snapshot) -> Problem:
        site, observer = self._site, self._observer
        forecast = self._forecast().steps(step, site.horizon.lengths_minutes)
        with self._lock:
            observer.update(step, forecast[0].pv_clear_sky)
        self._store.save_chain(observer.chain)
        self._metrics.chain, self._metrics.pv_state = observer.chain, observer.state
        state = measured_state(site, snapshot, observer.state, self._run_times)
        steps = corrected_steps(site, self._network, snapshot, forecast)
        return Problem(site, self._network, steps, state, observer.chain.transitions)

    def _dispatch(self, command: Command, snapshot: Snapshot) -> None:
        writes = [w for name, setpoints in safe_now(command, snapshot) for w in self._devices.ensure(name, setpoints)]
        for write in writes:
            self._metrics.wrote(write)
            if write.outcome != "confirmed":
                log.warning("%s: writing %s = %g: %s", write.device, write.point, write.value, write.outcome)
        if writes:
            self._store.add_writes(writes)

    def _log_changes(self, snapshot: Snapshot) -> None:
        for name, reading in snapshot.readings.items():
            before = self._snapshot.readings[name].quality if self._snapshot else "good"
            if reading.quality != before:
                log.warning("%s: %s", name, reading.problem or "answers again")
