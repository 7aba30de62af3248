"""`microgridd demo`: the example site's simulator and daemon together, on a fast clock."""

import csv
import os
import sys
import threading
import webbrowser
from contextlib import ExitStack
from datetime import UTC, date, datetime, time
from pathlib import Path
from tempfile import TemporaryDirectory

from adapters.clock import NEVER, FastClock
from adapters.files.site_file import SiteFiles, read_scenario, read_site
from adapters.simulator.assembly import read_truth, simulator
from adapters.simulator.weather import MeasuredSun
from config.site.site import Site
from daemon.cli.commands.demo_show import Show
from daemon.cli.commands.init import write_example
from daemon.cli.commands.token import add_token
from daemon.runtime.service import Service
from daemon.web.server import serving_http

SUMMER_DAY = date(2026, 6, 17)
# A whole day's run then starts at 06:00.
MOST_STEPS_BEFORE_OUTAGE = 28
WATCHING_SPEED = 30
# An example that has this scenario shows it, in place of a daily outage.
TOUR = "tour.toml"
# Its sequences need a poll every few seconds.
TOUR_SPEED = 200


def run_demo(example: str, cycles: int, speed: float, port: int, pv_file: Path | None, stop: threading.Event) -> bool:
    """Returns whether every cycle had a verified plan."""
    with TemporaryDirectory(prefix="microgridd-demo-") as folder:
        path = write_example(Path(folder), example)
        token = add_token(path, "demo", "operator")
        files, tour = read_site(path), path.with_name(TOUR)
        scenario = read_scenario(tour, files.site) if tour.exists() else None
        files = _on_free_ports(files if scenario else _shortened(files, cycles))
        site, step = files.site, files.site.horizon.step
        sun = MeasuredSun(pv_file, site, read_truth(files)) if pv_file else None
        day = sun.first_day if sun else SUMMER_DAY
        start = _on(day, scenario.start.time(), site) if scenario else _before_the_outage(site, day, cycles)
        speed = min(speed, TOUR_SPEED) if scenario else speed
        clock, show = FastClock(start, speed, step), Show(files, start + cycles * step, stop)
        watched = sys.stdin.isatty() and sys.stdout.isatty()
        with ExitStack() as stack:
            plant, served = stack.enter_context(
                simulator(files, clock, show.record, sun, scenario.faults if scenario else ())
            )
            # A reload in the console finds the simulator where it is.
            fixed = {
                "links": served.site.links,
                "control": site.control.model_copy(update={"database": f"{folder}/demo.db"}),
            }
            fixed["http"] = site.http.model_copy(update={"port": port})
            service = stack.enter_context(Service(lambda: read_site(path).changed(**fixed), clock, show.cycle))
            url = stack.enter_context(serving_http(service))
            console_url = f"{url}/#token={token}"
            show.begin(f"{cycles} cycles from {start.astimezone(site.zone):%Y-%m-%d %H:%M}", speed, url, console_url)
            if watched:
                _open_browser(console_url)
                show.when_it_ends(lambda: _carry_on(show, clock, min(speed, WATCHING_SPEED)))
            service.loops.run(stop, until=NEVER if watched else start + cycles * step)
            plant.catch_up()
    return show.finish()


def _on(day: date, local: time, site: Site) -> datetime:
    return datetime.combine(day, local, site.zone).astimezone(UTC)


def _before_the_outage(site: Site, day: date, cycles: int) -> datetime:
    opens = site.simulation.outages[0].start
    assert isinstance(opens, time)
    return _on(day, opens, site) - min(max(cycles * 2 // 5, 1), MOST_STEPS_BEFORE_OUTAGE) * site.horizon.step


def _open_browser(url: str) -> None:
    """A browser for the terminal would take the demo's own screen."""
    if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


def _carry_on(show: Show, clock: FastClock, speed: float) -> None:
    show.finish()
    clock.slow_to(speed)
    print(f"\nThe site runs on at {speed:g} times real speed, so that you can try the console. Ctrl-C ends it.")


def _on_free_ports(files: SiteFiles) -> SiteFiles:
    return files.changed(links=[link.model_copy(update={"port": 0}) for link in files.site.links])


def _shortened(files: SiteFiles, cycles: int) -> SiteFiles:
    """The example with an outage short enough for the run to see the grid come back."""
    site, (outage,) = files.site, files.site.simulation.outages
    steps = int(min(outage.minutes // site.horizon.step_minutes, max(cycles // 4, 1)))
    path = files.beside(site.forecast.file or "")
    header, *rows = csv.reader(path.read_text().splitlines())
    column = header.index("grid_available")
    for row in [row for row in rows if row[column] == "0"][steps:]:
        row[column] = "1"
    path.write_text("".join(",".join(row) + "\n" for row in (header, *rows)))
    outages = [outage.model_copy(update={"minutes": steps * site.horizon.step_minutes})]
    return files.changed(simulation=site.simulation.model_copy(update={"outages": outages}))
