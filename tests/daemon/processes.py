"""The installed command, as users run it."""

import os
import re
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

from tests.sites import edit

COMMAND = str(Path(sys.executable).parent / "microgridd")


def microgridd(*arguments, **environment):
    return subprocess.run(
        [COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=200, env=os.environ | environment
    )


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def on_a_free_port(site_file):
    edit(site_file, "port = 5020", f"port = {free_port()}")


def eventually(probe, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return found


class Running:
    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def log(self):
        return self._log.read_text()

    def wait_for(self, pattern):
        return eventually(lambda: re.search(pattern, self.log))

    def scrape(self):
        return build_opener(ProxyHandler({})).open(self.wait_for(r"http://\S+/metrics")[0], timeout=10).read().decode()

    def metric(self, name, **labels):
        samples = (s for family in text_string_to_metric_families(self.scrape()) for s in family.samples)
        return next((s.value for s in samples if (s.name, s.labels) == (f"microgrid_{name}", labels)), None)


@contextmanager
def running(command, site_file, *options, **popen):
    with started([COMMAND, command, site_file, *options], site_file.parent / f"{command}.log", **popen) as process:
        yield process


@contextmanager
def started(arguments, log, **popen):
    with log.open("w") as output:
        process = subprocess.Popen(arguments, stdout=output, stderr=output, **popen)
    try:
        yield Running(process, log)
    finally:
        process.kill()
        process.wait()
