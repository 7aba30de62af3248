"""The real planner, behind a solver that can be slow, late, broken or abandoned."""

import hashlib
import threading
from dataclasses import replace

from daemon.planning.solver import SolverAbandonedError, SolverError
from tests.sites import planner

# How long each kind of solve takes, on the plant's clock. The site's deadline is 60 s.
SECONDS = {"quick": 0, "broken": 0, "slow": 40, "late": 60}
MOST_PLANS = 5000
_PLANNER = planner()
# A warm start could give another plan for the same problem, and then a failing run could not be played again.
_PLANS = {}


class KilledError(Exception):
    """The daemon's process is gone."""


def _planned(problem):
    key = hashlib.sha256(repr(problem).encode()).digest()
    if key not in _PLANS:
        if len(_PLANS) >= MOST_PLANS:
            del _PLANS[next(iter(_PLANS))]
        _PLANS[key] = replace(_PLANNER.solve(problem, 60), solve_seconds=0.0)
    return _PLANS[key]


class Solve:
    """One cycle. It has a thread so that it can wait in the solver, but never runs beside the test's own."""

    def __init__(self, kind, began):
        self.kind, self.began = kind, began
        # Whether the solver has given a plan.
        self.planned = False
        self.ended = False
        self._theirs, self._ours = threading.Semaphore(0), threading.Semaphore(0)
        self._waits = SECONDS[kind] > 0
        self._interruption = self._failure = None

    @property
    def unfinished(self):
        return self.kind == "late" or self._interruption is not None

    def start(self, cycle):
        threading.Thread(target=self._run, args=(cycle,), daemon=True).start()
        self._wait()

    def finish(self, interruption=None):
        self._interruption = interruption
        self._theirs.release()
        self._wait()

    def abandon(self):
        self.finish(SolverAbandonedError())

    def solve(self, problem):
        if self._waits:
            self._waits = False
            self._ours.release()
            self._theirs.acquire()
        if self._interruption:
            raise self._interruption
        if self.kind == "broken":
            raise SolverError("broken")
        plan = _planned(problem)
        if self.kind == "late":
            verdict = replace(plan.verdict, residual_pu=float("inf"), violations=())
            return replace(
                plan, status="deadline", stopped_at_deadline=True, steps=(), verdict=verdict, solve_seconds=60
            )
        self.planned = plan.status == "feasible"
        return plan

    def _run(self, cycle):
        try:
            cycle()
        except KilledError:
            pass
        except BaseException as error:
            self._failure = error
        self.ended = True
        self._ours.release()

    def _wait(self):
        self._ours.acquire()
        if self._failure:
            raise self._failure
