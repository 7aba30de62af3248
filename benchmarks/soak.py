"""The campus for many days over Modbus, with random faults and orders."""

import gc
import logging
import random
import threading
import time
from collections import Counter
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import get_args

from adapters.files.site_file import read_site
from benchmarks.measuring import heading, row
from benchmarks.soak_rules import Watch
from config.site.orders import Orders
from config.site.overrides import OutOfService
from config.site.scenario import ONLY_FOR, SITE_WIDE, SIZED, Fault, FaultKind
from daemon.cli.commands.init import write_example
from daemon.drills.rig import rig
from optimizer.planner import Planner

DAYS = 30
FAULTS_A_DAY = 4
# Far slower than a real site polls, so that a month takes under an hour.
POLL_SECONDS, WATCHDOG_SECONDS = 60, 180
# Each day one of these is out of service for an hour, and the daemon restarts meanwhile.
SERVICED = ("diesel", "battery", "roof", "carport")
# The soak has no crew to reset a lockout, and restarts the daemon itself.
LEFT_OUT = ("lockout", "restart")
ORDERS = (Orders(disconnect=True), Orders(may_reconnect=False), Orders(max_import_kw=30), Orders(max_export_kw=0))


def soak(days=DAYS):
    """Daemon, solver and simulator are in this one process, so that its footprint covers them all."""
    logging.disable(logging.ERROR)
    heading(f"A soak of {days} days", "Day", "Cycles", "Without a command", "Memory", "Threads", "Open files")
    chance, cycles = random.Random(1), Counter()
    with TemporaryDirectory() as folder:
        files = read_site(write_example(Path(folder), "campus"))
        files = files.changed(control=files.site.control.model_copy(update={"watchdog_seconds": WATCHDOG_SECONDS}))
        start, faults = datetime(2026, 6, 1, tzinfo=files.site.zone), _random_faults(files.site, days, chance)
        with rig(files, start, Planner(time.perf_counter, prices_readiness=False), faults=faults) as bench:
            watch = Watch(bench)
            for day in range(1, days + 1):
                cycles.update(cycle.rung for cycle in _day(bench, watch, chance))
                if day == 1 or day % 5 == 0:
                    row(day, cycles.total(), cycles["released"], *_footprint())
            watch.control_ends()
            details = (e.detail for e in bench.daemon.records.store.events(10**6) if e.action == "sequence")
            outcomes = Counter(detail for detail in details if not detail.split()[0].endswith(":"))
    print(
        f"\n{len(faults)} faults. Cycles by rung: {dict(cycles)}. Writes out of range: {len(bench.plant.bad_writes)}."
    )
    print(f"Sequences: {dict(outcomes)}.")
    print(f"Broken rules: {len(watch.breaks)}.")
    heading("Past a limit", "Limit", "In all", "Longest by more than 0.002 pu or 1%", "Worst")
    for limit, found in bench.tally.excursions.items():
        worst = f"{found.peak.amount:.3g} {found.peak.unit}"
        row(limit, f"{found.seconds:.0f} s", f"{found.notable.longest_seconds:.0f} s", worst)


def _day(bench, watch, chance):
    minutes_before, name = chance.randrange(22 * 60), chance.choice(SERVICED)
    yield from watch.run(minutes_before, POLL_SECONDS)
    bench.daemon.records.overrides.add(bench.daemon.files, OutOfService(device=name, minutes=60), "soak")
    watch.out_of_service = name
    yield from watch.run(30, POLL_SECONDS)
    bench.restart()
    yield from watch.run(30, POLL_SECONDS)
    watch.out_of_service = None
    yield from watch.run(23 * 60 - minutes_before, POLL_SECONDS)


def _random_faults(site, days, chance):
    def victims(kind):
        devices = site.pvs if kind == "changed_scale_factors" else site.devices
        return [device.name for device in devices if device.kind in ONLY_FOR.get(kind, [device.kind])]

    kinds = [kind for kind in get_args(FaultKind) if victims(kind) and kind not in LEFT_OUT]
    return [
        Fault(
            kind=kind,
            device=None if kind in SITE_WIDE else chance.choice(victims(kind)),
            after_minutes=chance.uniform(0, days * 1440 - 120),
            minutes=chance.uniform(1, 20),
            size_pct=chance.uniform(1, 5) if kind in SIZED else None,
            orders=chance.choice(ORDERS) if kind == "orders" else None,
        )
        for kind in chance.choices(kinds, k=FAULTS_A_DAY * days)
    ]


def _footprint():
    gc.collect()
    resident_pages = int(Path("/proc/self/statm").read_text().split()[1])
    return f"{resident_pages * 4096 / 1e6:.0f} MB", threading.active_count(), len(list(Path("/proc/self/fd").iterdir()))
