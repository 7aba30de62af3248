"""The commands that speak Modbus."""

import logging
import signal
import threading
from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.options import (
    NO_PLAN,
    NOT_IN_ORDER,
    PORT_HELP,
    Example,
    SitePath,
)

app = typer.Typer()


@app.command()
def simulate(
    site: SitePath, scenario: Annotated[Path | None, typer.Option(help="Faults to inject, timed from now.")] = None
) -> None:
    """Serve the site's devices, simulated, over Modbus on loopback."""
    stop = _stop_on_signals()
    from daemon.cli.commands.simulate import simulate_site

    simulate_site(site, scenario, stop)


@app.command()
def run(
    site: SitePath,
    host: Annotated[str | None, typer.Option(help="Where to serve HTTP, in place of the site's.")] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help=PORT_HELP)] = None,
) -> None:
    """Control the site, or only advise if its file does not say control."""
    stop = _stop_on_signals()
    from daemon.cli.commands.run import run_site

    run_site(site, host, port, stop)


@app.command()
def demo(
    cycles: Annotated[int, typer.Option(min=1, max=100_000, help="How many steps to run.")] = 20,
    speed: Annotated[float, typer.Option(min=1, max=1e6, help="At most how much faster than real time.")] = 900,
    port: Annotated[int, typer.Option(min=0, max=65535, help=PORT_HELP)] = 0,
    pv: Annotated[Path | None, typer.Option(help="A CSV of time and measured PV power to replay.")] = None,
    example: Example = "nine-bus",
) -> None:
    """Run the simulator and the daemon together on a fast clock, through an islanding."""
    stop = _stop_on_signals()
    from daemon.cli.commands.demo import run_demo

    logging.getLogger().setLevel(logging.WARNING)
    if not run_demo(example, cycles, speed, port, pv, stop):
        raise typer.Exit(NO_PLAN)


@app.command()
def check(site: SitePath) -> None:
    """Validate the site, read every device, and flag readings that cannot be right. Writes nothing."""
    from daemon.cli.commands.check import check_site

    if not check_site(site):
        raise typer.Exit(NOT_IN_ORDER)


@app.command()
def profiles(
    name: Annotated[str | None, typer.Argument(help="Print this one, to read or to edit.", show_default=False)] = None,
) -> None:
    """List the built-in device profiles, or print one as a register map."""
    from daemon.cli.commands.profiles import list_profiles, print_profile

    if name is None:
        list_profiles()
    else:
        print_profile(name)


@app.command()
def scan(
    target: Annotated[str, typer.Argument(metavar="HOST|SITE.toml", help="A Modbus TCP host, or a site with a link.")],
    port: Annotated[int, typer.Option(min=1, max=65535, help="The host's port.")] = 502,
    unit: Annotated[int, typer.Option(min=0, max=255, help="The device's unit number.")] = 1,
    link: Annotated[str | None, typer.Option(help="Which of the site's links, if it has several.")] = None,
) -> None:
    """List the SunSpec models of one device. Writes nothing."""
    from daemon.cli.commands.scan import scan_device

    if not scan_device(target, port, unit, link):
        raise typer.Exit(NOT_IN_ORDER)


@app.command()
def drill(
    site: SitePath,
    scenarios: Annotated[list[Path], typer.Argument(metavar="SCENARIO...", help="Scenario files.")],
    junit: Annotated[Path | None, typer.Option(help="Also write the results to this JUnit XML file.")] = None,
) -> None:
    """Run fault scenarios against the site's simulator, and report pass or fail. Touches no real device."""
    from daemon.cli.commands.drill import run_drills

    logging.getLogger().setLevel(logging.CRITICAL)
    if not run_drills(site, scenarios, junit):
        raise typer.Exit(NOT_IN_ORDER)


def _stop_on_signals() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From another thread: the handler may have interrupted `stop.wait` while it holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
