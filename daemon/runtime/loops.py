"""Runs a controller in real time: planning on the scheduler, and supervision in the calling thread."""

import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from apscheduler.events import EVENT_JOB_EXECUTED
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger

from adapters.clock import EPOCH, NEVER, start_of_step
from adapters.systemd import notify
from daemon.planning.controller import Cycle
from daemon.runtime.assembly import Daemon
from daemon.runtime.solver_process import GRACE_SECONDS, SolverProcess

log = logging.getLogger(__name__)

# However fast the clock, leave the other threads some time between polls.
SHORTEST_PAUSE_SECONDS = 0.01
URGENT = ("islanding", "tripped")
BY_OPERATOR = ("override", "out_of_service")
# No solve is given up while it may still end sooner than a new solver could start.
WORTH_WAITING_SECONDS = 2.0
# What a cycle may take beyond its solve, and a due one to start.
SLACK_SECONDS = 60.0


def worth_abandoning(trigger: str, last_cycle: Cycle | None) -> bool:
    """Whether the solve under way gives way. To an operator it does so only once in a row, or none might ever end."""
    second_in_a_row = last_cycle is not None and last_cycle.cause == "abandoned"
    return trigger in URGENT or (trigger in BY_OPERATOR and not second_in_a_row)


class Loops:
    def __init__(self, daemon: Daemon, solver: SolverProcess, on_cycle: Callable[[Cycle], None]) -> None:
        self.daemon, self._solver, self._on_cycle, self._clock = daemon, solver, on_cycle, daemon.clock
        self._scheduler = BackgroundScheduler(timezone=UTC)
        self._polling, self._planning = threading.Lock(), threading.Lock()
        self._until = NEVER
        # In real time: the last poll's end, the start of the cycle under way, and since when one has been owed.
        self._polled_at = time.monotonic()
        self._planning_since: float | None = None
        self._owed_since: float | None = None
        # The solve under way only prices readiness.
        self._pricing = False

    @property
    def healthy(self) -> bool:
        """Whether both loops are alive. A cycle that raises stays owed."""
        control, now, owed_since = self.daemon.files.site.control, time.monotonic(), self._owed_since
        longest = control.solve_deadline_seconds + GRACE_SECONDS + SLACK_SECONDS
        return now - self._polled_at <= control.stale_seconds and (owed_since is None or now - owed_since <= longest)

    def run(self, stop: threading.Event, until: datetime = NEVER) -> None:
        self._until = until
        minutes = ",".join(str(minute) for minute in range(0, 60, self.daemon.files.site.horizon.step_minutes))
        self._job = self._scheduler.add_job(
            self._plan,
            CronTrigger(minute=minutes, timezone=UTC),
            next_run_time=datetime.now(UTC),
            coalesce=True,
            max_instances=1,
            misfire_grace_time=None,
        )
        self._scheduler.add_listener(lambda _: self._arm(), EVENT_JOB_EXECUTED)
        self._scheduler.start()
        notify("READY=1")
        began = time.monotonic()
        try:
            while not stop.wait(max(began + self._period - time.monotonic(), SHORTEST_PAUSE_SECONDS)):
                if self._clock.now() >= until:
                    break
                # A poll is missed when the next has not begun a whole period late.
                missed = int((time.monotonic() - began) / self.daemon.files.site.control.poll_seconds) - 1
                self.daemon.metrics.missed_polls.inc(max(missed, 0))
                began = time.monotonic()
                self._supervise()
        finally:
            notify("STOPPING=1")
            self._until = EPOCH
            self._solver.close()
            self._scheduler.shutdown()
            self.daemon.supervisor.give_back(self.daemon.files.points)

    def hand_over(self, daemon: Daemon, close_old: Callable[[], None]) -> None:
        """At a reload, while neither loop is at work. A long solve is given up."""
        while not self._planning.acquire(timeout=WORTH_WAITING_SECONDS):
            self._solver.abandon()
        try:
            with self._polling:
                daemon.supervisor.take_over(self.daemon.supervisor)
                close_old()
                self.daemon = daemon
        finally:
            self._planning.release()

    @property
    def _period(self) -> float:
        return self._clock.real_seconds(self.daemon.files.site.control.poll_seconds)

    def _supervise(self) -> None:
        with self._polling, self._clock.polling():
            self.daemon.poll()
        self._polled_at = time.monotonic()
        trigger, since = self.daemon.controller.due(), self._planning_since
        if trigger and since is None:
            self._owed_since = self._owed_since or self._polled_at
            self._arm()
        elif trigger and since and time.monotonic() - since > WORTH_WAITING_SECONDS:
            self._give_way_to(trigger)
        if self.healthy:
            notify("WATCHDOG=1")

    def _give_way_to(self, trigger: str) -> None:
        if self._pricing or worth_abandoning(trigger, self.daemon.controller.last_cycle):
            self._solver.abandon()

    def _plan(self) -> None:
        with self._planning:
            controller = self.daemon.controller
            if not (self._clock.now() < self._until and (trigger := controller.due())):
                self._owed_since = self._owed_since if controller.cycle_unfinished else None
                return
            self._planning_since = time.monotonic()
            self._owed_since = self._owed_since or self._planning_since
            try:
                with self._clock.at_real_speed():
                    self._on_cycle(controller.cycle(trigger))
                    self._owed_since = None
                    if not controller.due():
                        self._price_readiness()
            finally:
                self._planning_since = None

    def _price_readiness(self) -> None:
        self._planning_since = time.monotonic()
        self._pricing = True
        try:
            self.daemon.controller.price_readiness()
        finally:
            self._pricing = False

    def _arm(self) -> None:
        """Cron alone knows neither events nor the injected clock, so the next run is set after each one."""
        now, step = self._clock.now(), self.daemon.files.site.horizon.step
        if now < self._until:
            wait = 0.0 if self.daemon.controller.due() else (start_of_step(now, step) + step - now).total_seconds()
            self._job.modify(next_run_time=datetime.now(UTC) + timedelta(seconds=self._clock.real_seconds(wait)))
