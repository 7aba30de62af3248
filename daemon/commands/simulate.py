"""`microgridd simulate`: the site's devices, simulated in real time."""

import logging
import threading
from pathlib import Path

from adapters.clock import Clock
from adapters.files.site_file import read_site
from adapters.simulator.assembly import simulator
from adapters.simulator.tally import Tally
from daemon.commands.tables import console, print_tally

log = logging.getLogger(__name__)


def simulate_site(path: Path, stop: threading.Event) -> None:
    files = read_site(path)
    tally = Tally(files.site, files.network)
    with simulator(files, Clock(), tally.add) as (plant, served):
        for link in served.site.links:
            addresses = ((device.name, device.modbus) for device in served.site.devices)
            units = ", ".join(f"{at.unit} {name}" for name, at in addresses if at and at.link == link.name)
            log.info("serving %s:%d with units %s", link.host, link.port, units)
        shown = ""
        while not stop.wait(1):
            plant.catch_up()
            if tally.last:
                mode = "connected" if tally.last.conditions.grid_live else "islanded"
                state = f"the site is {mode}" + ("" if tally.last.state else " and dead")
                if state != shown:
                    log.info(shown := state)
    print_tally(console(), files.site, tally)
