"""The daemon against many devices, and the time that a poll computes."""

import asyncio
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from unittest.mock import patch

from adapters.clock import Clock
from adapters.field.devices import Devices
from adapters.files.site_file import read_scenario, read_site
from adapters.simulator.assembly import simulator
from adapters.simulator.server import Units
from benchmarks.measuring import heading, row
from config.modbus import Link
from daemon.cli.commands.init import EXAMPLES, write_example
from daemon.drills.rig import rig
from daemon.supervision.dispatch import Dispatcher
from daemon.supervision.monitor import Monitor


def _poll_seconds(files, links):
    with closing(Devices(files, Clock(), [link.name for link in links])) as devices:
        times = []
        for _ in range(11):
            began, snapshot = time.perf_counter(), devices.poll()
            times.append(time.perf_counter() - began)
            assert all(reading.values for reading in snapshot.readings.values())
    return median(times[1:]), len(snapshot.readings)


def poll():
    """The example's eight devices and 92 more meters, ten to a link, each request answered after 20 ms."""
    answer = Units.read

    async def slowly(*arguments):
        await asyncio.sleep(0.02)
        return await answer(*arguments)

    with TemporaryDirectory() as folder, patch.object(Units, "read", slowly):
        files = read_site(write_example(Path(folder)))
        links = [Link(name=name, host="127.0.0.1", port=0) for name in ("plant", *map(str, range(1, 10)))]
        model = files.site.meters[0]
        addresses = [
            model.modbus.model_copy(update={"link": links[i // 10].name, "unit": i + 1}) for i in range(8, 100)
        ]
        meters = [model.model_copy(update={"name": f"m{at.unit}", "modbus": at}) for at in addresses]
        files = files.changed(links=links, meters=files.site.meters + meters)
        with simulator(files, Clock(), lambda _: None) as (_, served):
            slowest = max(_poll_seconds(served, [link])[0] for link in served.site.links)
            together, devices = _poll_seconds(served, served.site.links)
    heading("A poll of ten links", "Devices", "Slowest link alone", "All links", "Ratio")
    row(devices, f"{slowest:.3f} s", f"{together:.3f} s", f"{together / slowest:.2f}")


def regulation():
    """Through the feeder's island, with wrong impedances and load. Modbus and the simulator are not counted."""
    from optimizer.planner import Planner

    seconds = Counter()

    def timed(method):
        def run(self, *arguments):
            began, result = time.thread_time(), method(self, *arguments)
            seconds[bench.clock.now()] += time.thread_time() - began
            return result

        return run

    files = read_site(EXAMPLES / "feeder33" / "site.toml")
    scenario = read_scenario(files.beside("drills/weak-network-heavy-load.toml"), files.site)
    with (
        TemporaryDirectory() as folder,
        patch.object(Monitor, "add", timed(Monitor.add)),
        patch.object(Dispatcher, "stages", timed(Dispatcher.stages)),
    ):
        files = files.changed(control=files.site.control.model_copy(update={"database": f"{folder}/bench.db"}))
        start = scenario.start.replace(tzinfo=files.site.zone)
        with rig(files, start, Planner(time.perf_counter), faults=scenario.faults) as bench:
            bench.run(scenario.minutes, poll_seconds=20)
    heading("Regulation on feeder33", "Polls", "Median", "Longest", "Longest, of `poll_seconds`")
    usual, longest = median(seconds.values()), max(seconds.values())
    row(len(seconds), f"{usual:.3f} s", f"{longest:.3f} s", f"{longest / files.site.control.poll_seconds:.1%}")
