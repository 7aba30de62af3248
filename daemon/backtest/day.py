"""One day of one run. Each day starts a new daemon on the last one's memory, so that it can run on any worker."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from adapters.clock import SteppedClock, start_of_step
from adapters.simulator.direct import DirectDevices
from adapters.simulator.plant import Plant
from config.site.backtest import UNPLANNED
from daemon.backtest import strategies
from daemon.backtest.ledger import Day, Ledger
from daemon.backtest.regulator import Regulator
from daemon.backtest.rules import Rules
from daemon.backtest.runs import Run
from daemon.backtest.truth import LAG, DayAhead, Truth, teach
from daemon.runtime.assembly import Daemon, connect, open_records
from optimizer.planner import Planner

# Between edges of the record the plant stands still, so polls are frequent only while something is moving.
BUSY_SECONDS, QUIET_SECONDS = 5.0, 180.0


@dataclass(frozen=True)
class Carried:
    """From one day to the next."""

    days: list[Day] = field(default_factory=list)
    store: dict[str, list[Any]] = field(default_factory=dict)
    plant: dict[str, Any] = field(default_factory=dict)


def run_day(run: Run, carried: Carried, watch: Callable[[Daemon], None] = lambda _: None) -> Carried:
    """The day after those that are carried. `watch` sees the daemon after each poll."""
    site, network, number = run.files.site, run.files.network, len(carried.days)
    clock, truth, ledger = SteppedClock(run.midnight(number)), Truth(run), Ledger(site, network)
    plant = Plant(run.files, truth, clock, ledger.add, mapped={}, tick=timedelta(seconds=QUIET_SECONDS))
    devices = DirectDevices(run.files, plant, clock)
    plant.restore(carried.plant or _starting_charges(run))
    ledger.open(plant)
    ways_of_seeing = {
        "deterministic": strategies.deterministic,
        "copperplate": strategies.copperplate,
        "foresight": strategies.foresight(truth),
    }
    knows_network = run.strategy not in ("copperplate", *UNPLANNED)
    regulators = [] if knows_network else [Regulator(run.files, tap) for tap in site.tap_changers]
    with _quiet(), open_records(None, clock) as records:
        records.store.restore(carried.store) if number else teach(records.store, run)
        solver = Planner(time.perf_counter, prices_readiness=False)
        adapt = ways_of_seeing.get(run.strategy)
        sources = [DayAhead(run, provider.name) for provider in site.providers]
        daemon = connect(run.files, clock, solver, records, devices, sources, adapt, knows_network)
        rules = Rules(daemon, run.strategy) if run.strategy in UNPLANNED else None
        end = run.midnight(number + 1)
        while (now := clock.now()) < end:
            writes = devices.writes
            if rules:
                daemon.supervisor.follow(rules.command(daemon.supervisor.measure(), truth.at(now)))
                daemon.supervisor.act()
            else:
                _plan_and_poll(daemon, run, ledger)
            for regulator in regulators:
                devices.write(
                    {regulator.tap.name: {"target_position": regulator.target(plant.present(0))}}, daemon.supervisor
                )
            watch(daemon)
            busy = devices.writes > writes or plant.moving or any(regulator.waiting for regulator in regulators)
            due = now + timedelta(seconds=BUSY_SECONDS if busy else QUIET_SECONDS)
            # A change is seen one poll after it, and the next step's cycle starts on time.
            due = min(
                due, truth.next_edge(now - LAG) + LAG, start_of_step(now, site.horizon.step) + site.horizon.step, end
            )
            clock.advance((due - now).total_seconds())
            plant.catch_up()
        daemon.supervisor.measure()
        day = ledger.close(plant)
        return Carried([*carried.days, day], records.store.essentials(), plant.state())


def _starting_charges(run: Run) -> dict[str, dict[str, float]]:
    soc = run.variant.start_soc
    return {} if soc is None else {battery.name: {"soc": soc} for battery in run.files.site.batteries}


@contextmanager
def _quiet() -> Iterator[None]:
    """What the daemon would log is in the figures."""
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def _plan_and_poll(daemon: Daemon, run: Run, ledger: Ledger) -> None:
    daemon.poll()
    daemon.outlook.wait_for_feeds()
    if trigger := daemon.controller.due():
        ledger.count(cycle := daemon.controller.cycle(trigger))
        if run.strategy == "deterministic" and cycle.plan and cycle.command and daemon.controller.last_planned:
            daemon.supervisor.follow(strategies.with_open_limits(cycle.command, daemon.controller.last_planned.problem))
            daemon.supervisor.act()
