"""`microgridd simulate`: the site's devices, simulated in real time."""

import logging
import threading
from contextlib import closing
from pathlib import Path

from adapters.clock import Clock
from adapters.field.devices import Devices
from adapters.files.site_file import read_scenario, read_site
from adapters.simulator.assembly import simulator
from adapters.simulator.tally import Tally
from adapters.systemd import notify
from daemon.cli.commands.tables import console, print_tally

log = logging.getLogger(__name__)


def simulate_site(path: Path, scenario_path: Path | None, stop: threading.Event) -> None:
    files, clock = read_site(path), Clock()
    site, tally = files.site, Tally(files.site, files.network)
    faults = read_scenario(scenario_path, site).faults if scenario_path else []
    with (
        simulator(files, clock, tally.add, faults=faults) as (plant, served),
        closing(Devices(files, clock, site.simulation.real_links)) as real_devices,
    ):
        for link in (link for link in served.site.links if link.name not in site.simulation.real_links):
            units = (f"{d.modbus.unit} {d.name}" for d in site.devices if d.modbus and d.modbus.link == link.name)
            log.info("serving %s with units %s", link.place, ", ".join(units))
        notify("READY=1")
        shown = ""
        while not stop.wait(1):
            for name, reading in real_devices.poll().readings.items():
                if reading.values:
                    plant.mirror(name, reading.values)
            real_devices.probe_silent()
            plant.catch_up()
            if tally.last:
                mode = "connected" if tally.last.conditions.grid_live else "islanded"
                state = f"the site is {mode}" + ("" if tally.last.state else " and dead")
                if state != shown:
                    log.info(shown := state)
    print_tally(console(), site, tally)
