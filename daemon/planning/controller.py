"""The planning loop's work: one cycle, and the ladder of what serves when it gives no plan."""

import hashlib
import json
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

from adapters.clock import Clock, start_of_step
from adapters.field.view import View
from adapters.files.plan_json import plan_to_json
from adapters.files.site_file import SiteFiles
from adapters.forecasts.outlook import Origin, Outlook
from adapters.metrics import Metrics, Rung
from adapters.storage.store import Store
from config.network import Network
from daemon.operations.summaries import PlanSummary, summarise_plan
from daemon.planning.fallbacks import Assumptions, LastPlan, expected_by_the_rule, still_serves
from daemon.planning.frame import Frame
from daemon.planning.framing import (
    as_it_can_be_told,
    expected_losses_kw,
    expected_unmeasured_pv_kw,
    plant_state,
    under_skies,
    with_islands,
    with_overrides,
)
from daemon.planning.local_rule import Expected, by_the_rule, local_command
from daemon.planning.solver import Solver, SolverAbandonedError, SolverError
from daemon.planning.solving import UNFINISHED, Attempt, attempt_all
from daemon.planning.ties import best_tie
from daemon.supervision.monitor import Learnt
from daemon.supervision.pinning import with_pins
from daemon.supervision.supervisor import Supervisor
from optimizer.balance import balance_of
from optimizer.command import Command, command_for, steps_from, under_tariff, with_starts_kept
from optimizer.explain import is_congested
from optimizer.forecasting.chain import as_rows
from optimizer.parts import Answered
from optimizer.plan import Plan
from optimizer.problem import Problem
from optimizer.readiness_cost import with_readiness_cost
from optimizer.state import Pin, Pinned
from optimizer.step import Step

log = logging.getLogger(__name__)

# After a cycle without a plan, the next try does not wait for the next step.
RETRY_SECONDS = 60.0
# A limit that regulation cannot hold asks for a new plan at most this often.
LIMIT_SECONDS = 120.0


@dataclass(frozen=True)
class Cycle:
    step: datetime
    trigger: str
    pv_state: int
    # None unless it was verified, without what it has given up.
    plan: Plan | None
    rung: Rung
    cause: str
    command: Command | None
    origins: Mapping[str, Origin]

    @property
    def fell_back(self) -> bool:
        """The least harmful plan is a fallback too."""
        return self.cause != "verified"


@dataclass(frozen=True)
class Planned:
    """A verified plan, with the problem that it answers."""

    time: datetime
    problem: Problem
    plan: Plan
    # Of each part that was planned by itself, or of the whole.
    answers: Sequence[Answered]

    @cached_property
    def summary(self) -> PlanSummary:
        return summarise_plan(self.problem, self.plan, self.answers)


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
        adapt: Callable[[Problem], Problem] | None = None,
    ) -> None:
        self._files, self._site, self._network, self._clock = files, files.site, files.network, clock
        self._supervisor, self._outlook, self._solver = supervisor, outlook, solver
        self._store, self._metrics, self._points = store, metrics, files.points
        # A backtest's other strategies see the problem in their own way.
        self._adapt = adapt
        electrical = self._site.model_dump_json(
            exclude={"links", "control", "http", "simulation", "providers", "tokens", "scada"}
        )
        self._fingerprint = hashlib.sha256(f"{electrical}{self._network}".encode()).hexdigest()
        stored = store.recall("plan", LastPlan)
        self._last = stored if stored and stored.fingerprint == self._fingerprint else None
        self._planned_for: tuple[datetime, Assumptions] | None = None
        self._retry_at, self._limit_due_at = float("inf"), -float("inf")
        self.expected: tuple[Step, ...] = ()
        self._origins: Mapping[str, Origin] = {}
        self._usable_feeds: frozenset[str] = frozenset()
        self._in_force = supervisor.overrides.in_force
        # The pins that a fallback may write, and those that the last plan has set aside.
        self._accepted = set(self._in_force.pins(self._site).items())
        self._set_aside: set[tuple[Pinned, Pin]] = set()
        # The last cycle that had a plan.
        self._dispatched: Cycle | None = None
        # The command that a reload has carried over, by the step that it serves for.
        self._carried: dict[datetime, Command | None] = {}
        self._cycle_asked = False
        # The last cycle has raised, or is under way.
        self.cycle_unfinished = False
        self.last_cycle: Cycle | None = None
        self.last_planned: Planned | None = None

    def ask_for_cycle(self) -> None:
        self._cycle_asked = True

    def due(self) -> str | None:
        """Why a cycle should run now, if one should."""
        view = self._supervisor.view
        if self._planned_for is None or view is None:
            return "start"
        step, assumed = self._planned_for
        if change := assumed.change_to(Assumptions.of(view)):
            return change
        if step != start_of_step(self._clock.now(), self._site.horizon.step):
            return "schedule"
        if self._cycle_asked or self._supervisor.overrides.in_force != self._in_force:
            return "operator" if self._cycle_asked else "override"
        if self._supervisor.sequences and self._supervisor.sequences.awaits_a_plan:
            return "blackout"
        if self._outlook.usable(self._clock.now()) - self._usable_feeds:
            return "forecast"
        if self._supervisor.limits_not_held and self._clock.monotonic() >= self._limit_due_at:
            return "limit"
        return "retry" if self._clock.monotonic() >= self._retry_at else None

    def cycle(self, trigger: str) -> Cycle:
        supervisor, self.cycle_unfinished = self._supervisor, True
        with supervisor.lock:
            view = supervisor.supervise()
            step = start_of_step(view.snapshot.time, self._site.horizon.step)
            self._note_what_is_planned_for(step, view)
            learnt = supervisor.parts.learnt
        if trigger == "start":
            self._carried = {step: supervisor.command}
        if trigger == "limit":
            self._limit_due_at = self._clock.monotonic() + LIMIT_SECONDS
        frame = self._frame(step, view, learnt)
        attempt = self._attempt(frame)
        plan = attempt.plan
        if attempt.outcome not in UNFINISHED:
            self._accept_pins(plan)
        if plan:
            self._keep(plan, Assumptions.of(view), restarted=trigger == "start")
        rung, command = self._planned_command(attempt, plan, step) if plan else self._fallback(attempt.outcome, step)
        if command and self.expected:
            command = under_tariff(command, self.expected[0])
        self._retry_at = float("inf") if plan and attempt.is_complete else self._clock.monotonic() + RETRY_SECONDS
        origins = json.dumps({name: vars(origin) for name, origin in self._origins.items()})
        self._store.add_cycle(view.snapshot, trigger, attempt.outcome, rung, attempt.plan_json, origins)
        with supervisor.lock:
            supervisor.follow(command)
            supervisor.supervise()
        self._report(trigger, attempt, rung)
        self._store.remember("wear", supervisor.wear)  # also into a new file, if the old one was damaged
        self._store.prune(view.snapshot.time - timedelta(days=self._site.control.history_days))
        pv_state = supervisor.observer.state
        self.last_cycle = Cycle(step, trigger, pv_state, plan, rung, attempt.outcome, command, self._origins)
        self._dispatched = self.last_cycle if plan else self._dispatched
        self.cycle_unfinished = False
        self._weigh_ties(frame, attempt)
        return self.last_cycle

    def _weigh_ties(self, frame: Frame, attempt: Attempt) -> None:
        """It takes further solves, for which no command should wait."""
        if sequences := self._supervisor.sequences:
            ties = sequences.possible_ties(frame.view) if attempt.plan else []
            sequences.want_tie(best_tie(self._files, ties, frame, attempt.answers, self._solver, self.due))

    def price_readiness(self) -> None:
        """Of the last cycle's plan. It takes a second solve, for which no command should wait."""
        planned, seconds = self.last_planned, self._site.control.solve_deadline_seconds
        if not (planned and self.last_cycle and self.last_cycle.plan) or len(planned.problem.network.parts) > 1:
            return
        try:
            plan = with_readiness_cost(planned.problem, planned.plan, lambda p: self._solver.solve(p, seconds))
        except SolverAbandonedError:
            return
        except SolverError as error:
            log.warning("readiness has no price: %s", error)
            return
        if plan is not planned.plan:
            self._metrics.priced(plan)
            self._store.amend_last_cycle(plan_to_json(planned.problem, plan))

    def _accept_pins(self, plan: Plan | None) -> None:
        """With no plan to judge them, pins are taken on the operator's word, unless a plan has set them aside."""
        pins = self._in_force.pins(self._site)
        if plan:
            self._set_aside = {(pinned, pins[pinned]) for pinned in plan.set_aside}
        self._accepted = pins.items() - self._set_aside

    def _note_what_is_planned_for(self, step: datetime, view: View) -> None:
        self._planned_for = step, Assumptions.of(view)
        self._in_force = self._supervisor.overrides.in_force
        self._usable_feeds = self._outlook.usable(view.snapshot.time)
        self._cycle_asked = False
        self._retry_at = self._clock.monotonic() + RETRY_SECONDS + self._site.control.solve_deadline_seconds

    def _keep(self, plan: Plan, assumed: Assumptions, restarted: bool) -> None:
        """After a restart, a step that has its command keeps it, so that the plant feels nothing."""
        last = self._last
        still_fits = last and last.steps[0].time == plan.steps[0].time and last.assumed == assumed
        if not (restarted and still_fits and not self._in_force.overrides):
            self._last = LastPlan(self._fingerprint, assumed, plan.steps)
        self._store.remember("plan", self._last)

    def _attempt(self, frame: Frame) -> Attempt:
        attempt = attempt_all(self._solver, frame.whole, frame.problems())
        if attempt.together:
            problem, plan = attempt.together
            self.last_planned = Planned(frame.view.snapshot.time, plan.eased(problem), plan, attempt.answers)
            losses_kw = sum(expected_losses_kw(*answer) for answer in attempt.answers)
            self._supervisor.loads.expect(losses_kw, expected_unmeasured_pv_kw(frame.view, plan))
        return attempt

    def _frame(self, step: datetime, view: View, learnt: Sequence[Learnt]) -> Frame:
        site, supervisor, observer = self._site, self._supervisor, self._supervisor.observer
        self._outlook.read_file_again()
        lengths = site.horizon.lengths_minutes
        further = site.horizon.minutes_beyond(step.astimezone(site.zone)) if site.batteries else []
        with supervisor.lock:
            horizon_forecast = self._outlook.forecast(step, lengths, view.snapshot.time, further)
            observer.update(step, horizon_forecast.steps[0].pv_clear_sky, horizon_forecast.steps[0].pv_split)
            steps = supervisor.renewables.corrected(
                horizon_forecast.steps, horizon_forecast.origins, view.snapshot.time
            )
        horizon_forecast = replace(horizon_forecast, steps=steps)
        self._report_origins(horizon_forecast.origins)
        chain = observer.chain
        self._metrics.framed(chain, observer.state, horizon_forecast.origins)
        steps = with_islands(site, under_skies(site, chain, observer.observation, horizon_forecast), self._in_force)
        self.expected, beyond = steps[: len(lengths)], steps[len(lengths) :]
        state = plant_state(view, self._points, supervisor.wear, supervisor.metering, observer.state)
        network, transitions = self._files.arranged(view.open_breakers).network, as_rows(chain.transitions)
        problem = Problem(as_it_can_be_told(view), network, self.expected, state, chain.levels, transitions)
        with supervisor.lock:
            supervisor.expect(self.expected[0].load_kw, {load.name: problem.demand_kw(load, 0) for load in site.loads})
        last, problem = self.last_planned, with_overrides(problem, self._in_force, view)
        congested = bool(site.batteries and last and any(is_congested(*answer) for answer in last.answers))
        return Frame(problem, beyond, congested, view, learnt, horizon_forecast.origins, self._adapt)

    def _report_origins(self, origins: Mapping[str, Origin]) -> None:
        for name, origin in origins.items():
            if origin.fallback != (self._origins[name].fallback if name in self._origins else None):
                log.warning(
                    "%s: %s", name, f"falling back to {origin.fallback}" if origin.fallback else "as forecast again"
                )
        self._origins = origins

    def _planned_command(self, attempt: Attempt, plan: Plan, step: datetime) -> tuple[Rung, Command]:
        command = self._last_plans_command(step)
        assert command is not None
        for asked, _ in attempt.answers:
            command = with_starts_kept(command, asked)
        within_limits = [(own.eased(asked), own) for asked, own in attempt.answers if "limits" not in own.given_up]
        command = replace(
            command,
            balance=next(filter(None, (balance_of(*answer) for answer in within_limits)), None),
            handover=any(problem.steps[0].handover for problem, _ in within_limits),
        )
        if not attempt.is_complete:
            return "local_rule", command
        if "limits" in plan.given_up:
            return "least_harm", command
        return "deadline_plan" if plan.stopped_at_deadline else "fresh_plan", command

    def _fallback(self, cause: str, step: datetime) -> tuple[Rung, Command | None]:
        """For the plant as it is after the solve. A late or abandoned solve adds no pin: the next may verify it."""
        view, last, unfinished = self._supervisor.view, self._last, cause in UNFINISHED
        assert view is not None
        in_force = self._supervisor.overrides.in_force
        pins = {pinned: pin for pinned, pin in in_force.pins(self._site).items() if (pinned, pin) in self._accepted}
        # The supervisor puts these at rest itself, which bridges the time to the next solve.
        excused = in_force.out_of_service if unfinished else frozenset()
        same_step = self._dispatched if self._dispatched and self._dispatched.step == step else None
        # A later step may take an island to be connected again, and the command does not show that for a part.
        command = None if view.arrangement.cut_off else self._last_plans_command(step)
        command = same_step.command if same_step else command
        if last and command and still_serves(command, last.assumed, view, excused):
            return "last_plan", command if unfinished else with_pins(replace(command, balance=None), pins)
        carried = self._carried.get(step) if unfinished and not last else None
        if carried and still_serves(carried, Assumptions.behind(carried), view, excused):
            return "last_plan", carried
        if by_rule := local_command(view, self._points, *self._known_to_the_rule(view, step)):
            return "local_rule", with_pins(by_rule, pins)
        return "released", None

    def _last_plans_command(self, step: datetime) -> Command | None:
        if not (self._last and (steps := steps_from(self._last.steps, step))):
            return None
        command = command_for(self._site, self._points, steps, self._supervisor.observer.state)
        assumed = self._last.assumed
        command = replace(command, made_without=frozenset(assumed.conditions), arrangement=assumed.arrangement)
        if assumed.arrangement.cut_off:
            command = replace(command, islanded=False)
        return self._for_every_part(command, step)

    def _for_every_part(self, command: Command, step: datetime) -> Command:
        """A part that has no plan runs on the local rule."""
        view = self._supervisor.view
        assert view is not None
        by_rule = by_the_rule(view, self._points, *self._known_to_the_rule(view, step))
        return replace(command, setpoints={**by_rule.setpoints, **command.setpoints})

    def _known_to_the_rule(self, view: View, step: datetime) -> tuple[Expected, Network]:
        network = self._files.arranged(view.open_breakers).network
        return expected_by_the_rule(self._files, self.expected, self._in_force, step), network

    def _report(self, trigger: str, attempt: Attempt, rung: Rung) -> None:
        self._metrics.cycled(attempt.plan, attempt.outcome, rung)
        fields = {"trigger": trigger, "rung": rung, "cause": attempt.outcome}
        if plan := attempt.plan:
            cost, seconds = plan.verdict.expected_cost, plan.solve_seconds
            log.info("%s: %s, expected cost %.2f, solved in %.2f s", trigger, rung, cost, seconds, extra=fields)
            if plan.given_up:
                log.warning("there was no plan with: %s", ", ".join(plan.given_up))
            if plan.set_aside:
                log.warning("set aside: %s", plan.set_aside_text)
            if strains := plan.verdict.strains:
                log.warning("the plan passes its limits, first: %s", strains[0])
        else:
            log.warning("%s: falling back to %s; cause: %s", trigger, rung, attempt.outcome, extra=fields)
