"""What a cycle needs of the solver, wherever that runs."""

from typing import Protocol

from optimizer.plan import Plan
from optimizer.problem import Problem


class SolverError(Exception):
    pass


class SolverAbandonedError(Exception):
    pass


class Solver(Protocol):
    def solve(self, problem: Problem, deadline_seconds: float) -> Plan: ...
