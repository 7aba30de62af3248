"""Runs days on a pool of workers, and keeps each as it comes, so that an interrupted sweep can go on."""

import logging
import os
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from daemon.backtest.day import Carried, run_day
from daemon.backtest.ledger import Day
from daemon.backtest.runs import Run

log = logging.getLogger(__name__)

CARRIED = TypeAdapter(Carried)


def checkpoint_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "microgridd" / "backtests"


def replay(runs: Sequence[Run], pool: Executor, on_days: Callable[[int], None]) -> list[list[Day]]:
    """Each run's days. `on_days` is told how many more are done."""
    paths = [checkpoint_folder() / f"{run.key}.json" for run in runs]
    done: list[list[Day]] = [[] for _ in runs]
    pending: dict[Future[Carried], int] = {}

    def go_on(number: int, carried: Carried) -> None:
        on_days(len(carried.days) - len(done[number]))
        done[number] = carried.days
        if len(carried.days) < runs[number].variant.days:
            pending[pool.submit(run_day, runs[number], carried)] = number

    for number, path in enumerate(paths):
        go_on(number, _recall(path))
    if resumed := sum(map(len, done)):
        log.info("going on from an earlier try; days done: %d", resumed)
    while pending:
        for future in wait(pending, return_when=FIRST_COMPLETED).done:
            number, carried = pending.pop(future), future.result()
            _keep(paths[number], carried)
            go_on(number, carried)
    for path in paths:
        with suppress(OSError):
            path.unlink()
    return done


def _recall(path: Path) -> Carried:
    try:
        return CARRIED.validate_json(path.read_bytes())
    except (OSError, ValidationError):
        return Carried()


def _keep(path: Path, carried: Carried) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        (unfinished := path.with_suffix(f".{os.getpid()}")).write_bytes(CARRIED.dump_json(carried))
        unfinished.replace(path)
    except OSError as error:
        log.warning("%s: cannot be written (%s), so an interruption would lose this day", path, error.strerror)
