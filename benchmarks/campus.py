"""The campus example: losing the grid at each hour."""

import logging
import time
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from adapters.files.site_file import read_site
from benchmarks.measuring import heading, row
from config.site.scenario import Fault
from daemon.cli.commands.init import write_example
from daemon.drills.rig import rig
from optimizer.planner import Planner

OUTAGE_MINUTES = 120


def _keeps_critical_load(hour, ready):
    """In a winter's day with no announced outage. The battery is at its lowest 67 minutes before."""
    with TemporaryDirectory() as folder:
        files = read_site(write_example(Path(folder), "campus"))
        site, forecast = files.site, files.beside("forecast.csv")
        forecast.write_text(forecast.read_text().replace(",0\n", ",1\n"))
        files = files.changed(
            ready_to_island=site.ready_to_island if ready else None,
            simulation=site.simulation.model_copy(update={"outages": [], "seed": hour}),
        )
        start = datetime(2026, 12, 16, hour, tzinfo=site.zone) - timedelta(hours=1)
        outage = Fault(kind="outage", after_minutes=67, minutes=OUTAGE_MINUTES)
        with rig(files, start, Planner(time.perf_counter), faults=[outage]) as bench:
            bench.plant.twins["battery"].soc = site.batteries[0].min_soc
            bench.run(67 + OUTAGE_MINUTES, poll_seconds=30)
    tally = bench.tally
    return not {"blackout", "critical load shed"} & tally.excursions.keys(), tally.unserved_kwh, tally.starts


def readiness():
    logging.disable(logging.ERROR)
    heading(
        "The grid fails at each of 24 hours", "Readiness", "Critical load kept", "Other load unserved", "Diesel starts"
    )
    for ready in (True, False):
        kept, unserved, starts = map(sum, zip(*(_keeps_critical_load(hour, ready) for hour in range(24)), strict=True))
        row("on" if ready else "off", f"{kept} of 24", f"{unserved:.0f} kWh", starts)
