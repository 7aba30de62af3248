"""The stateful test of the guard's rules, at length."""

import logging
import time

from hypothesis import HealthCheck, settings
from hypothesis.stateful import run_state_machine_as_test

from benchmarks.measuring import heading, row
from tests.guard_rules.machine import EVENTS, Site

RUNS = 2000


def guard_rules(runs=RUNS):
    """A broken rule ends it, with the shortest sequence that Hypothesis finds. Each call draws other runs."""
    logging.disable(logging.ERROR)
    simulated_seconds, began = [], time.process_time()

    class Counted(Site):
        def teardown(self):
            if self.bench:
                simulated_seconds.append(self.bench.clock.monotonic())
            super().teardown()

    long = settings(
        max_examples=runs,
        stateful_step_count=EVENTS,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(Counted, settings=long)
    heading("Random runs that broke no rule of the guard", "Runs", "Simulated hours", "Processor time for a run")
    row(
        len(simulated_seconds),
        f"{sum(simulated_seconds) / 3600:.0f}",
        f"{(time.process_time() - began) / len(simulated_seconds):.2f} s",
    )
