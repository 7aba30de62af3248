"""The solver in a long-lived child process, which can be killed if it hangs."""

import socket
import subprocess
import sys
import threading
import time
import traceback
from multiprocessing.connection import Connection

from daemon.planning.solver import SolverAbandonedError, SolverError
from optimizer.plan import Plan
from optimizer.problem import Problem

# For the child to start, and to wrap up after its own deadline.
GRACE_SECONDS = 15.0


class SolverProcess:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._closed = self._solving = self._abandoned = False
        self._child, self._pipe = _start()

    def solve(self, problem: Problem, deadline_seconds: float) -> Plan:
        if self._child.poll() is not None:
            self._replace()
        # Sending can block too, so the limit is kept by killing the child, which ends any wait on it.
        hung = threading.Timer(deadline_seconds + GRACE_SECONDS, self._child.kill)
        self._abandoned, self._solving = False, True
        hung.start()
        try:
            self._pipe.send((problem, deadline_seconds))
            answer = self._pipe.recv()
        except (EOFError, OSError):
            answer = "it died, or hung and was killed"
        finally:
            self._solving = False
            hung.cancel()
        if isinstance(answer, Plan):
            return answer
        self._replace()
        raise SolverAbandonedError if self._abandoned or self._closed else SolverError(f"the solver failed: {answer}")

    def abandon(self) -> None:
        """End the solve that another thread is waiting for, if there is one."""
        with self._lock:
            if self._solving:
                self._abandoned = True
                self._child.kill()

    def close(self) -> None:
        self.abandon()
        with self._lock:
            self._closed = True
            self._child.kill()
            self._child.wait()

    def _replace(self) -> None:
        with self._lock:
            if not self._closed:
                self._child.kill()
                self._child.wait()
                self._pipe.close()
                self._child, self._pipe = _start()


def _start() -> tuple[subprocess.Popen[bytes], Connection]:
    ours, theirs = socket.socketpair()
    with theirs:
        # -P keeps folders of the working directory, such as a site's own config/, off the import path.
        # Its own session keeps Ctrl-C from it: the daemon decides when it ends.
        command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
        child = subprocess.Popen(command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL, start_new_session=True)
    return child, Connection(ours.detach())


def _serve(pipe: Connection) -> None:
    from optimizer.planner import Planner  # only the child needs Pyomo and HiGHS

    planner = Planner(time.perf_counter, prices_readiness=False)  # the daemon asks for that after dispatch
    try:
        while True:
            problem, deadline_seconds = pipe.recv()
            try:
                answer: Plan | str = planner.solve(problem, deadline_seconds)
            except Exception:  # the daemon reports it, and goes on without a fresh plan
                answer = traceback.format_exc()
            pipe.send(answer)
    except (EOFError, OSError):
        return  # the daemon has gone


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
