"""How long Banshee waits for a new plan after an event."""

import logging
import time
from statistics import median
from tempfile import TemporaryDirectory

from adapters.files.site_file import read_scenario, read_site
from benchmarks.measuring import heading, row
from daemon.cli.commands.init import EXAMPLES
from daemon.drills.rig import rig
from optimizer.planner import Planner
from tests.sites import case

POLL_SECONDS = 2


def event_plans():
    """Through the example's tour. A plan's time is that of all its parts."""
    logging.disable(logging.ERROR)
    files = read_site(EXAMPLES / "banshee" / "site.toml")
    tour = read_scenario(files.beside("tour.toml"), files.site)
    with TemporaryDirectory() as folder:
        files = files.changed(control=files.site.control.model_copy(update={"database": f"{folder}/bench.db"}))
        start, planner = tour.start.replace(tzinfo=files.site.zone), Planner(time.process_time, prices_readiness=False)
        with rig(files, start, planner, faults=tour.faults) as bench:
            cycles = bench.run(tour.minutes, POLL_SECONDS)
    seconds = [
        cycle.plan.solve_seconds for cycle in cycles if cycle.plan and cycle.trigger not in ("start", "schedule")
    ]
    cold = median(Planner(time.process_time).solve(case("nine-bus"), 120).solve_seconds for _ in range(5))
    heading("Plans after an event on Banshee", "Events", "Median", "Longest", "Cold nine-bus", "Longest, beside that")
    row(
        len(seconds), f"{median(seconds):.2f} s", f"{max(seconds):.2f} s", f"{cold:.2f} s", f"{max(seconds) / cold:.1f}"
    )
