"""The planning loop's work: one cycle, and the ladder of what serves when it gives no plan."""

import hashlib
import json
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

from adapters.clock import Clock, start_of_step
from adapters.files.plan_json import plan_to_json
from adapters.files.site_file import SiteFiles
from adapters.forecasts.outlook import Origin, Outlook
from adapters.metrics import Metrics, Rung
from adapters.storage.store import Store
from daemon.operations.summaries import PlanSummary, summarise_plan
from daemon.planning.framing import corrected_steps, expected_losses_kw, plant_state, under_skies, with_overrides
from daemon.planning.local_rule import local_command
from daemon.planning.rationing import solve_or_ration
from daemon.runtime.solver_process import Solver, SolverAbandonedError, SolverError
from daemon.supervision.health import View
from daemon.supervision.supervisor import Supervisor
from optimizer.balance import balance_of
from optimizer.command import Command, command_for, steps_from
from optimizer.forecasting.chain import as_rows
from optimizer.plan import Plan, PlannedStep
from optimizer.problem import Problem
from optimizer.step import Step
from optimizer.verify.plan import verify

log = logging.getLogger(__name__)

# After a cycle without a plan, the next try does not wait for the next step.
RETRY_SECONDS = 60.0


@dataclass(frozen=True)
class Cycle:
    step: datetime
    trigger: str
    pv_state: int
    # None unless it was verified.
    plan: Plan | None
    rung: Rung
    cause: str
    command: Command | None
    origins: Mapping[str, Origin]


@dataclass(frozen=True)
class Planned:
    """A verified plan, with the problem that it answers."""

    time: datetime
    problem: Problem
    plan: Plan

    @cached_property
    def summary(self) -> PlanSummary:
        return summarise_plan(self.problem, self.plan)


@dataclass(frozen=True)
class Situation:
    """What a plan takes for granted. When it changes, a new plan is due."""

    islanded: bool
    conditions: Mapping[str, str]

    @classmethod
    def of(cls, view: View) -> "Situation":
        return cls(view.islanded, dict(view.conditions))


@dataclass(frozen=True)
class LastPlan:
    # Of the site and its network: a plan verified for other limits is no plan.
    fingerprint: str
    situation: Situation
    steps: tuple[PlannedStep, ...]


@dataclass(frozen=True)
class _Attempt:
    outcome: str
    plan: Plan | None = None
    plan_json: str | None = None


class Controller:
    def __init__(
        self,
        files: SiteFiles,
        clock: Clock,
        supervisor: Supervisor,
        outlook: Outlook,
        solver: Solver,
        store: Store,
        metrics: Metrics,
        lens: Callable[[Problem], Problem] | None = None,
    ) -> None:
        self._site, self._network, self._clock = files.site, files.network, clock
        self._supervisor, self._outlook, self._solver = supervisor, outlook, solver
        # A backtest's other strategies see the problem in their own way.
        self._store, self._metrics, self._lens = store, metrics, lens
        electrical = self._site.model_dump_json(
            exclude={"links", "control", "http", "simulation", "providers", "tokens", "scada"}
        )
        self._fingerprint = hashlib.sha256(f"{electrical}{self._network}".encode()).hexdigest()
        stored = store.recall("plan", LastPlan)
        self._last = stored if stored and stored.fingerprint == self._fingerprint else None
        self._planned_for: tuple[datetime, Situation] | None = None
        self._retry_at = float("inf")
        self.expected: tuple[Step, ...] = ()
        self._origins: Mapping[str, Origin] = {}
        self._fed_by: frozenset[str] = frozenset()
        self._in_force = supervisor.overrides.in_force
        # By an operator, for a cycle now.
        self.asked = False
        # The last cycle has raised, or is under way.
        self.broken = False
        self.last_cycle: Cycle | None = None
        self.last_planned: Planned | None = None

    def due(self) -> str | None:
        """Why a cycle should run now, if one should."""
        view = self._supervisor.view
        if self._planned_for is None or view is None:
            return "start"
        step, assumed = self._planned_for
        if view.islanded != assumed.islanded:
            return "islanding" if view.islanded else "reconnection"
        if changed := [
            name for name in view.snapshot.readings if view.conditions.get(name) != assumed.conditions.get(name)
        ]:
            return view.conditions.get(changed[0], "recovery")
        if step != start_of_step(self._clock.now(), self._site.horizon.step):
            return "schedule"
        if self.asked or self._supervisor.overrides.in_force != self._in_force:
            return "operator" if self.asked else "override"
        if self._outlook.usable(self._clock.now()) - self._fed_by:
            return "forecast"
        return "retry" if self._clock.monotonic() >= self._retry_at else None

    def cycle(self, trigger: str) -> Cycle:
        supervisor = self._supervisor
        with supervisor.lock:
            view = supervisor.supervise()
            step, situation = start_of_step(view.snapshot.time, self._site.horizon.step), Situation.of(view)
            self._planned_for, self._in_force = (step, situation), supervisor.overrides.in_force
            self._fed_by, self.asked, self.broken = self._outlook.usable(view.snapshot.time), False, True
            self._retry_at = self._clock.monotonic() + RETRY_SECONDS + self._site.control.solve_deadline_seconds
        # After a restart, a step that has its command keeps it, so that the plant feels nothing.
        resumed = self._last if trigger == "start" and self._last and self._last.steps[0].time == step else None
        resumed = resumed if resumed and resumed.situation == situation and not self._in_force.overrides else None
        attempt = self._attempt(step, view)
        plan = attempt.plan
        if plan:
            self._last = resumed or LastPlan(self._fingerprint, situation, plan.steps)
            self._store.remember("plan", self._last)
        rung, command = self._climb_down(plan, step)
        if plan and command and self.last_planned:
            command = replace(command, balance=balance_of(self.last_planned.problem, plan))
        self._retry_at = float("inf") if plan else self._clock.monotonic() + RETRY_SECONDS
        origins = json.dumps({name: vars(origin) for name, origin in self._origins.items()})
        self._store.add_cycle(view.snapshot, trigger, attempt.outcome, rung, attempt.plan_json, origins)
        with supervisor.lock:
            supervisor.command, supervisor.released, supervisor.improvised = command, command is None, not plan
            supervisor.supervise()
        self._report(trigger, attempt, rung)
        self._store.remember("wear", supervisor.wear)  # also into a new file, if the old one was damaged
        self._store.prune(view.snapshot.time - timedelta(days=self._site.control.history_days))
        self.last_cycle = Cycle(
            step, trigger, supervisor.observer.state, plan, rung, attempt.outcome, command, self._origins
        )
        self.broken = False
        return self.last_cycle

    def _attempt(self, step: datetime, view: View) -> _Attempt:
        try:
            problem, plan = solve_or_ration(self._solver, self._frame(step, view))
        except SolverAbandonedError:
            return _Attempt("abandoned")
        except SolverError as error:
            log.error("no plan: %s", error)
            return _Attempt("solver")
        # Checked again on this side of the pipe: nothing that the child says is taken on trust.
        verdict = verify(eased := problem.without(*plan.given_up), plan.steps)
        if verdict.holds:
            self.last_planned = Planned(view.snapshot.time, eased, plan)
            self._supervisor.loads.losses_kw = expected_losses_kw(problem, plan)
            return _Attempt("verified", plan, plan_to_json(problem, plan))
        log.error("no plan: %s", verdict.violations[0] if plan.steps else "the solver had none at its deadline")
        return _Attempt("deadline" if plan.stopped_at_deadline else "infeasible", None, plan_to_json(problem, plan))

    def _frame(self, step: datetime, view: View) -> Problem:
        site, supervisor, observer = self._site, self._supervisor, self._supervisor.observer
        self._outlook.read_file_again()
        with supervisor.lock:
            horizon_forecast = self._outlook.forecast(step, site.horizon.lengths_minutes, view.snapshot.time)
            observer.update(step, horizon_forecast.steps[0].pv_clear_sky)
        self._report_origins(horizon_forecast.origins)
        chain, self._metrics.chain, self._metrics.pv_state = observer.chain, observer.chain, observer.state
        self.expected = tuple(
            replace(s, islanded=s.islanded or self._in_force.plans_island(s.time, timedelta(minutes=s.minutes)))
            for s in under_skies(site, chain, observer.observation, horizon_forecast)
        )
        state = plant_state(site, view, supervisor.wear, supervisor.metering, observer.state)
        steps = corrected_steps(site, self._network, view, self.expected, horizon_forecast.origins)
        problem = Problem(site, self._network, steps, state, chain.levels, as_rows(chain.transitions))
        problem = with_overrides(problem, self._in_force)
        return self._lens(problem) if self._lens else problem

    def _report_origins(self, origins: Mapping[str, Origin]) -> None:
        for name, origin in origins.items():
            if origin.fallback != (self._origins[name].fallback if name in self._origins else None):
                log.warning(
                    "%s: %s", name, f"falling back to {origin.fallback}" if origin.fallback else "as forecast again"
                )
        self._origins = self._metrics.origins = origins

    def _climb_down(self, plan: Plan | None, step: datetime) -> tuple[Rung, Command | None]:
        """The best that there is, for the plant as it is after the solve."""
        view, last, pv_state = self._supervisor.view, self._last, self._supervisor.observer.state
        assert view is not None
        steps = steps_from(last.steps, step) if last else ()
        if plan:
            return "deadline_plan" if plan.stopped_at_deadline else "fresh_plan", command_for(
                self._site, steps, pv_state
            )
        if last and steps and steps[0].islanded == view.islanded and self._still_has_its_devices(last, view):
            return "last_plan", command_for(self._site, steps, pv_state)
        soon = step + 2 * self._site.horizon.step
        outage_due = any(s.islanded and step <= s.time < soon for s in self.expected)
        begun = [s.total_load_kw for s in self.expected if s.time <= step]
        command = local_command(self._site, view, outage_due, begun[-1] if begun else self._network.nominal_load_kw)
        return "local_rule" if command else "released", command

    def _still_has_its_devices(self, last: LastPlan, view: View) -> bool:
        needed = (device.name for device in self._site.devices if device.commanded or device is self._site.grid)
        return all(name in last.situation.conditions for name in needed if name in view.conditions)

    def _report(self, trigger: str, attempt: _Attempt, rung: Rung) -> None:
        self._metrics.cycled(attempt.plan, attempt.outcome, rung)
        fields = {"trigger": trigger, "rung": rung, "cause": attempt.outcome}
        if plan := attempt.plan:
            cost, seconds = plan.verdict.expected_cost, plan.solve_seconds
            log.info("%s: %s, expected cost %.2f, solved in %.2f s", trigger, rung, cost, seconds, extra=fields)
            if plan.given_up:
                log.warning("there was no plan with: %s", ", ".join(plan.given_up))
        else:
            log.warning("%s: falling back to %s; cause: %s", trigger, rung, attempt.outcome, extra=fields)
