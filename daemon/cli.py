"""The `microgridd` command. Each command imports what it needs when it runs, so that the others start fast."""

import io
import logging
import os
import signal
import sys
import threading
from pathlib import Path
from typing import Annotated, Literal

import typer

from config.errors import InputError

NOT_IN_ORDER, BAD_INPUT, NO_PLAN = 1, 2, 3

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
SitePath = Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.", show_default=False)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, not tables.")]
Example = Annotated[Literal["nine-bus", "campus"], typer.Option(help="Which example site.")]
SeriesPath = Annotated[Path, typer.Argument(metavar="FILE", help="CSV, gzipped CSV or xlsx.", show_default=False)]
Column = Annotated[str, typer.Option(metavar="NAME", help="The column of values.")]
UnitName = Annotated[str, typer.Option("--unit", help="W, kW, MW, Wh, kWh, MWh, or a price such as EUR/MWh.")]
Zone = Annotated[str, typer.Option(metavar="ZONE", help="Of times without an offset, such as Europe/Zurich.")]
Stamp = Annotated[Literal["start", "end"] | None, typer.Option(help="Which end of its interval a row's time is.")]
Where = Annotated[list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Only these rows. May be repeated.")]
DateOrder = Annotated[Literal["dmy", "mdy"] | None, typer.Option(help="For dates such as 06/07/2026.")]
Counter = Annotated[bool, typer.Option("--counter", help="The column is a meter's running total of energy.")]
IgnoreOffsets = Annotated[bool, typer.Option("--ignore-offsets", help="The times are local, whatever they state.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also draw it, as a page.")]
PORT_HELP = "The HTTP port. 0 picks a free one."


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"microgridd {version('microgridd')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Control a micro-grid with exact AC power flow, droop and transformer taps."""


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the site.")],
    example: Example = "nine-bus",
) -> None:
    """Write an example site that points at the simulator."""
    from daemon.commands.init import write_example

    site = write_example(folder, example)
    print(f"Wrote {site}. Next, in two terminals:\n  microgridd simulate {site}\n  microgridd run {site}")


@app.command()
def plan(
    site: SitePath,
    forecast: Annotated[Path | None, typer.Option(help="A forecast file, in place of the site's.")] = None,
    state: Annotated[Path | None, typer.Option(help="The plant's state. Without it, every unit is off.")] = None,
    date_order: DateOrder = None,
    as_json: AsJson = False,
) -> None:
    """Make and verify one plan. Touches no device."""
    from daemon.commands.plan import plan_once

    if not plan_once(site, forecast, state, date_order, as_json):
        raise typer.Exit(NO_PLAN)


@app.command()
def opf(
    case: Annotated[Path, typer.Argument(metavar="CASE.m", help="A MATPOWER case.")], as_json: AsJson = False
) -> None:
    """Solve one period of AC optimal power flow."""
    from daemon.commands.opf import solve_case

    if not solve_case(case, as_json):
        raise typer.Exit(NO_PLAN)


@app.command()
def series(
    file: SeriesPath,
    column: Column,
    unit: UnitName,
    timezone: Zone,
    stamp: Stamp = None,
    where: Where = None,
    date_order: DateOrder = None,
    counter: Counter = False,
    ignore_offsets: IgnoreOffsets = False,
) -> None:
    """Show an exported time series as it is understood: 15-minute steps in UTC, in kW or a price per kWh."""
    from daemon.commands.series import SeriesOptions, show_series

    show_series(SeriesOptions(file, column, unit, timezone, stamp, where or [], date_order, counter, ignore_offsets))


@app.command()
def fit(
    file: SeriesPath,
    column: Column,
    unit: UnitName,
    timezone: Zone,
    latitude: Annotated[float, typer.Option(min=-90, max=90)],
    longitude: Annotated[float, typer.Option(min=-180, max=180, help="West is negative.")],
    altitude_m: Annotated[float, typer.Option(min=-500, max=9000)] = 0,
    tilt: Annotated[float | None, typer.Option(min=0, max=90, help="In degrees. Without it, it is fitted.")] = None,
    azimuth: Annotated[float | None, typer.Option(min=0, max=360, help="180 is south. Or it is fitted.")] = None,
    rated_kw: Annotated[float | None, typer.Option(min=0.001, help="Of all arrays. Or the highest output.")] = None,
    states: Annotated[int, typer.Option(min=2, max=15, help="More make each plan slower.")] = 3,
    step_minutes: Annotated[int, typer.Option(min=1, max=60, help="That of the site.")] = 15,
    stamp: Stamp = None,
    where: Where = None,
    date_order: DateOrder = None,
    counter: Counter = False,
    ignore_offsets: IgnoreOffsets = False,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Learn the clear-sky output and the PV chain from a measured history, and score them."""
    from daemon.commands.fit import Array, fit_history
    from daemon.commands.series import SeriesOptions

    options = SeriesOptions(file, column, unit, timezone, stamp, where or [], date_order, counter, ignore_offsets)
    fit_history(
        options, Array(latitude, longitude, altitude_m, tilt, azimuth, rated_kw), states, step_minutes, report, as_json
    )


@app.command("score-load")
def score_load(
    file: SeriesPath,
    column: Column,
    unit: UnitName,
    timezone: Zone,
    stamp: Stamp = None,
    where: Where = None,
    date_order: DateOrder = None,
    counter: Counter = False,
    as_json: AsJson = False,
) -> None:
    """Score the daemon's load forecast on a measured history, beside the same time last week."""
    from daemon.commands.score_load import score_load
    from daemon.commands.series import SeriesOptions

    score_load(SeriesOptions(file, column, unit, timezone, stamp, where or [], date_order, counter, False), as_json)


@app.command()
def simulate(
    site: SitePath, scenario: Annotated[Path | None, typer.Option(help="Faults to inject, timed from now.")] = None
) -> None:
    """Serve the site's devices, simulated, over Modbus on loopback."""
    stop = _stop_on_signals()
    from daemon.commands.simulate import simulate_site

    simulate_site(site, scenario, stop)


@app.command()
def run(site: SitePath, port: Annotated[int | None, typer.Option(min=0, max=65535, help=PORT_HELP)] = None) -> None:
    """Control the site, or only advise if its file does not say control."""
    stop = _stop_on_signals()
    from daemon.commands.run import run_site

    run_site(site, port, stop)


@app.command()
def demo(
    cycles: Annotated[int, typer.Option(min=1, max=100_000, help="How many 15-minute cycles to run.")] = 20,
    speed: Annotated[float, typer.Option(min=1, max=1e6, help="How much faster than real time.")] = 900,
    port: Annotated[int, typer.Option(min=0, max=65535, help=PORT_HELP)] = 0,
    pv: Annotated[Path | None, typer.Option(help="A CSV of time and measured PV power to replay.")] = None,
    example: Example = "nine-bus",
) -> None:
    """Run the simulator and the daemon together on a fast clock, through an islanding."""
    stop = _stop_on_signals()
    from daemon.commands.demo import run_demo

    logging.getLogger().setLevel(logging.WARNING)
    if not run_demo(example, cycles, speed, port, pv, stop):
        raise typer.Exit(NO_PLAN)


@app.command()
def check(site: SitePath) -> None:
    """Validate the site, read every device, and flag readings that cannot be right. Writes nothing."""
    from daemon.commands.check import check_site

    if not check_site(site):
        raise typer.Exit(NOT_IN_ORDER)


@app.command()
def scan(
    target: Annotated[str, typer.Argument(metavar="HOST|SITE.toml", help="A Modbus TCP host, or a site with a link.")],
    port: Annotated[int, typer.Option(min=1, max=65535, help="The host's port.")] = 502,
    unit: Annotated[int, typer.Option(min=1, max=255, help="The device's unit number.")] = 1,
    link: Annotated[str | None, typer.Option(help="Which of the site's links, if it has several.")] = None,
) -> None:
    """List the SunSpec models of one device. Writes nothing."""
    from daemon.commands.scan import scan_device

    if not scan_device(target, port, unit, link):
        raise typer.Exit(NOT_IN_ORDER)


@app.command()
def drill(
    site: SitePath,
    scenarios: Annotated[list[Path], typer.Argument(metavar="SCENARIO...", help="Scenario files.")],
    junit: Annotated[Path | None, typer.Option(help="Also write the results to this JUnit XML file.")] = None,
) -> None:
    """Run fault scenarios against the site's simulator, and report pass or fail. Touches no real device."""
    from daemon.commands.drill import run_drills

    logging.getLogger().setLevel(logging.CRITICAL)
    if not run_drills(site, scenarios, junit):
        raise typer.Exit(NOT_IN_ORDER)


def _stop_on_signals() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From another thread: the handler may have interrupted `stop.wait` while it holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


def main() -> None:
    # The matrices are small, and BLAS threads only get in each other's way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # the daemon reports each fault once, by device
    try:
        app(prog_name="microgridd")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
