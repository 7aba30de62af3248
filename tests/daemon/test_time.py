"""Clock steps and daylight saving."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from adapters.files.site_file import read_site
from daemon.drills.rig import rig
from tests.sites import planner


@pytest.mark.parametrize("hours", [-1, 1, -24 * 400, 24 * 400])
def test_a_clock_step_brings_a_new_plan_and_no_watchdog_runs_out(start_rig, hours):
    bench = start_rig(19)
    bench.run(5, poll_seconds=30)
    bench.clock.set(bench.clock.now() + timedelta(hours=hours))
    cycles = bench.run(12, poll_seconds=30)
    assert [(cycle.trigger, cycle.rung) for cycle in cycles] == [("schedule", "fresh_plan")] * 2
    assert not any(twin.abandoned for twin in bench.plant.twins.values())
    assert (bench.noticed, bench.plant.bad_writes) == (set(), [])


@pytest.mark.parametrize(
    ("start", "local_times"),
    [
        (datetime(2026, 3, 8, 8, 30, tzinfo=UTC), ["01:30", "01:45", "03:00", "03:15"]),
        (datetime(2026, 11, 1, 7, 30, tzinfo=UTC), ["01:30", "01:45", "01:00", "01:15"]),
    ],
)
def test_both_daylight_saving_nights(example, start, local_times):
    files = read_site(example)
    with rig(files, start, planner()) as bench:
        cycles = bench.run(60, poll_seconds=30)
    assert [f"{cycle.step.astimezone(files.site.zone):%H:%M}" for cycle in cycles] == local_times
    for cycle in cycles:
        assert {b.time - a.time for a, b in pairwise(cycle.plan.steps)} == {timedelta(minutes=15)}
    assert bench.plant.bad_writes == []
