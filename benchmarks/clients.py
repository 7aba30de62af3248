"""The daemon while fifty clients poll its API and its metrics."""

import re
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from itertools import cycle
from pathlib import Path
from statistics import quantiles
from tempfile import TemporaryDirectory

from benchmarks.measuring import heading, row
from daemon.cli.commands.init import write_example
from tests.daemon.processes import eventually, on_a_free_port, running
from tests.sites import edit

PATHS = ("/api/v1/status", "/metrics", "/api/v1/plan", "/api/v1/audit")
CLIENTS, SECONDS = 50, 65


def fifty_clients():
    """With steps of one minute, so that cycles fall due meanwhile."""
    heading("Fifty clients", "Pause", "Served", "Refused", "95% within", "Missed polls", "Cycles", "Failed cycles")
    with TemporaryDirectory() as folder:
        site = write_example(Path(folder))
        on_a_free_port(site)
        edit(site, "step_minutes = 15", "step_minutes = 1")
        with running("simulate", site) as simulator:
            simulator.wait_for("serving")
            with running("run", site, "--port", "0") as daemon:
                eventually(lambda: daemon.metric("cycles_total"))
                for pause in (1.0, 0.0):
                    _measure(daemon, pause)


def _measure(daemon, pause):
    address, before, began = daemon.wait_for(r"http://([\d.:]+)")[1], _counts(daemon), time.time()
    with ThreadPoolExecutor(CLIENTS) as pool:
        replies = [reply for client in pool.map(lambda _: _poll(address, pause), range(CLIENTS)) for reply in client]
    time.sleep(2)
    due = int(time.time() // 60 - began // 60)
    missed, cycles, failed = (now - then for now, then in zip(_counts(daemon), before, strict=True))
    statuses, slow = (
        Counter(status for status, _ in replies),
        quantiles((s for code, s in replies if code == 200), n=20)[-1],
    )
    refused = len(replies) - statuses[200]
    row(f"{pause:g} s", statuses[200], refused, f"{1000 * slow:.0f} ms", missed, f"{cycles} of {due} due", failed)


def _counts(daemon):
    text, names = daemon.scrape(), ("polls_missed", "cycles", "cycle_failures")
    return [round(sum(map(float, re.findall(rf"^microgrid_{name}_total\S* (\S+)", text, re.M)))) for name in names]


def _poll(address, pause):
    connection, replies, end = HTTPConnection(address, timeout=30), [], time.monotonic() + SECONDS
    for path in cycle(PATHS):
        if (began := time.monotonic()) > end:
            break
        connection.request("GET", path)
        reply = connection.getresponse()
        reply.read()
        replies.append((reply.status, time.monotonic() - began))
        time.sleep(pause)
    connection.close()
    return replies
