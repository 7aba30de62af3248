"""The workers: plain processes for one backtest, and Dask for a sweep."""

import logging
import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

from config.errors import InputError, UnreachableError

log = logging.getLogger(__name__)

CONNECT_SECONDS = 15


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def processes(workers: int) -> Iterator[Executor]:
    _silence_the_lock_tracker()
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN))
    others = set(multiprocessing.active_children())
    try:
        yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()  # its day would take a while
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def dask_workers(scheduler: str | None, workers: int) -> Iterator[Executor]:
    """Without a scheduler's address, so many processes on loopback. Dask runs a lost worker's day again."""
    try:
        dask: Any = import_module("distributed")
    except ImportError:
        raise InputError(
            "sweep", "", "needs Dask; install microgridd with its extra, as in pip install '.[sweep]'"
        ) from None
    logging.getLogger("distributed").setLevel(logging.ERROR)
    with ExitStack() as stack:
        target = scheduler or stack.enter_context(_local_cluster(dask, workers))
        try:
            client = stack.enter_context(dask.Client(target, timeout=CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise UnreachableError("--scheduler", "", f"no Dask scheduler answers: {error}") from None
        if not client.nthreads():
            log.warning("the scheduler has no workers yet; waiting for one")
        try:
            yield client.get_executor(pure=False)
        except (dask.KilledWorker, CancelledError, OSError) as error:
            raise BrokenExecutor from error


def _local_cluster(dask: Any, workers: int) -> Any:
    """Ctrl-C reaches the workers too. They inherit that it is ignored, and so leave the stopping to us."""
    _silence_the_lock_tracker()
    on_interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
        return dask.LocalCluster(n_workers=workers, threads_per_worker=1, **local)
    finally:
        signal.signal(signal.SIGINT, on_interrupt)


def _silence_the_lock_tracker() -> None:
    """A killed worker leaves a lock behind. Python's tracker removes it, and need not say so."""
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
