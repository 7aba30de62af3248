"""`microgridd backtest` and `microgridd sweep`: what each strategy would have cost."""

import json
import re
import sys
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import AbstractContextManager
from itertools import groupby
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

from adapters.files.document import Document
from adapters.files.text import write_text
from config.backtest import Sweep
from config.errors import InputError
from daemon.backtest.driver import replay
from daemon.backtest.pools import cores, dask_workers, processes
from daemon.backtest.results import Comparison
from daemon.backtest.runs import Run, runs_of
from daemon.commands.tables import console, table
from daemon.pages.backtest_report import write_backtest_report


def backtest(
    case: dict[str, Any], options: dict[str, Any], outages: list[str], report: Path | None, as_json: bool
) -> None:
    """`case` and `options` have the keys of a sweep file."""
    content = {"case": [case], "outages": [_outage(text) for text in outages], **options}
    runs = runs_of(Document(Path("the options"), "", content).parse(Sweep), Path(), "the options")
    if len(runs[0].variant.outages) < len(outages) + options["random_outages"][0]:
        raise InputError("--outage", "", "one does not begin in the days that are replayed")
    (comparison,) = _compare(runs, processes(min(cores(), len(runs))), report)
    print(json.dumps({"format": 1, **comparison.as_json()})) if as_json else _print([comparison])


def sweep(path: Path, scheduler: str | None, workers: int | None, report: Path | None, as_json: bool) -> None:
    if scheduler and workers:
        raise InputError("--workers", "", "is for local processes; a cluster has its own")
    runs = runs_of(Document.from_toml(path).parse(Sweep), path.parent, path)
    comparisons = _compare(runs, dask_workers(scheduler, workers or min(cores(), len(runs))), report)
    print(json.dumps({"format": 1, "runs": [c.as_json() for c in comparisons]})) if as_json else _print(comparisons)


def _outage(text: str) -> dict[str, Any]:
    if not (found := re.fullmatch(r"(.+)/(\d{1,6})", text)):
        raise InputError("--outage", "", f"should be START/MINUTES, such as 2019-07-09T13:20/90, not {text!r}")
    return {"start": found[1], "minutes": int(found[2])}


def _compare(runs: Sequence[Run], workers: AbstractContextManager[Executor], report: Path | None) -> list[Comparison]:
    if report and not report.exists():
        write_text(report, "")  # so that a bad path shows now, and not after the work
        report.unlink()
    try:
        with workers as pool, Progress(console=Console(stderr=True), disable=not sys.stderr.isatty()) as progress:
            task = progress.add_task("days", total=sum(run.variant.days for run in runs))
            days = replay(runs, pool, lambda count: progress.advance(task, count))
    except (KeyboardInterrupt, BrokenExecutor) as stop:
        why = "interrupted" if isinstance(stop, KeyboardInterrupt) else "a worker has died"
        print(f"{why}; the same command goes on from the last finished day", file=sys.stderr)
        raise SystemExit(130) from None
    variants = (list(group) for _, group in groupby(zip(runs, days, strict=True), lambda pair: id(pair[0].variant)))
    comparisons = [Comparison(p[0][0].variant, p[0][0].files.site, {run.strategy: d for run, d in p}) for p in variants]
    if report:
        write_backtest_report(report, comparisons)
    return comparisons


def _print(comparisons: Sequence[Comparison]) -> None:
    out = console()
    for comparison in comparisons:
        heading, *rows = comparison.table()
        shown = table(*heading)
        for row in rows:
            shown.add_row(*row)
        out.print(comparison.title, shown, comparison.verdict, sep="\n")
