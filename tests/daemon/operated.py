"""The campus with its breaker operated, and what its plant and audit trail then show."""

import pytest

from config.site.orders import Orders
from config.site.overrides import SteerSequence
from daemon.cli.commands.init import write_example
from tests.daemon.polling import override
from tests.sites import edit, with_base_steps

POLL_SECONDS = 5


@pytest.fixture
def example(tmp_path):
    path = write_example(tmp_path / "site", "campus")
    with_base_steps(path, 2)
    edit(path, "[ready_to_island]", "")
    edit(path, "\nhours = 2", "\n")
    edit(path, "smooth = true\nload_error_pct = 4\n", "")
    edit(path, "utility_healthy_seconds = 60", "utility_healthy_seconds = 15")
    return path


def fault(kind, device=None, after_seconds=0, seconds=3600):
    return {"kind": kind, "device": device, "after_minutes": after_seconds / 60, "minutes": seconds / 60}


def orders(after_seconds=0, seconds=3600, **given):
    return fault("orders", "utility", after_seconds, seconds) | {"orders": Orders(**given)}


def run(bench, seconds):
    return bench.run(seconds / 60, POLL_SECONDS)


def run_until(bench, holds, seconds=120):
    """Returns the plant's record of the last poll before it held, and the time that it took."""
    for elapsed in range(0, seconds, POLL_SECONDS):
        before = bench.plant.present(0).measurements
        run(bench, POLL_SECONDS)
        if holds():
            return before, elapsed
    raise AssertionError(f"it never happened: {trail(bench)}")


def is_closed(bench, name="grid"):
    return bool(bench.plant.read(name)["closed"])


def steer(bench, action, sequence):
    override(bench, SteerSequence(sequence=sequence, action=action))


def trail(bench, action="sequence"):
    return [event.detail for event in reversed(bench.daemon.records.store.events(1000)) if event.action == action]


def alarms(bench):
    return {alarm.key for alarm in bench.daemon.records.alarms.standing if alarm.active}
