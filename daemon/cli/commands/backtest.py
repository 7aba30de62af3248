"""`microgridd backtest` and `microgridd sweep`: what each strategy would have cost."""

import json
import re
import signal
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import AbstractContextManager, contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from rich.console import Console
from rich.progress import Progress

from adapters.files.document import Document
from adapters.files.text import write_text
from config.errors import InputError
from config.site.backtest import STRATEGIES, Sweep
from daemon.backtest.driver import replay
from daemon.backtest.pools import cores, dask_workers, processes
from daemon.backtest.results import Comparison
from daemon.backtest.runs import Run, runs_of
from daemon.cli.commands.tables import console, table
from daemon.pages.backtest_report import write_backtest_report


def backtest(
    case: dict[str, Any], options: dict[str, Any], outages: list[str], report: Path | None, as_json: bool
) -> None:
    """`case` and `options` have the keys of a sweep file."""
    content = {"case": [case], "outages": [_outage(text) for text in outages], **options}
    for name in options["strategies"] or ():
        if name not in STRATEGIES:
            raise InputError("--strategy", "", f"should be one of {', '.join(STRATEGIES)}, not {name!r}")
    try:
        asked = Sweep.model_validate(content)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        key = str(error["loc"][-1] if error["loc"][0] == "case" else error["loc"][0])
        option = {"starts": "start", "outages": "outage"}.get(key, key).replace("_", "-")
        raise InputError(f"--{option}", "", re.sub("^(Value error,|Input) ", "", error["msg"])) from None
    runs = runs_of(asked, Path(), "the options")
    with _compared(runs, processes(min(cores(), len(runs))), report) as (comparison,):
        print(json.dumps({"format": 1, **comparison.as_json()})) if as_json else _print([comparison])


def sweep(path: Path, scheduler: str | None, workers: int | None, report: Path | None, as_json: bool) -> None:
    if scheduler and workers:
        raise InputError("--workers", "", "is for local processes; a cluster has its own")
    runs = runs_of(Document.from_toml(path).parse(Sweep), path.parent, path)
    with _compared(runs, dask_workers(scheduler, workers or min(cores(), len(runs))), report) as found:
        print(json.dumps({"format": 1, "runs": [each.as_json() for each in found]})) if as_json else _print(found)


def _outage(text: str) -> dict[str, Any]:
    if not (found := re.fullmatch(r"(.+)/(\d{1,6})", text)):
        raise InputError("--outage", "", f"should be START/MINUTES, such as 2019-07-09T13:20/90, not {text!r}")
    return {"start": found[1], "minutes": int(found[2])}


@contextmanager
def _compared(
    runs: Sequence[Run], workers: AbstractContextManager[Executor], report: Path | None
) -> Iterator[list[Comparison]]:
    """The report is written last, so that a full disk does not cost the figures."""
    if report and not report.is_file():
        write_text(report, "")  # so that a bad path shows now, and not after the work
        if report.is_file():
            report.unlink()
    on_terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with workers as pool, Progress(console=Console(stderr=True), disable=not sys.stderr.isatty()) as progress:
            task = progress.add_task("days", total=sum(run.variant.days for run in runs))
            days = replay(runs, pool, lambda count: progress.advance(task, count))
    except (KeyboardInterrupt, BrokenExecutor) as stop:
        why, code = (
            ("interrupted", 130)
            if isinstance(stop, KeyboardInterrupt)
            else ("the workers or their scheduler were lost", 1)
        )
        print(f"{why}; the same command goes on from the last finished day", file=sys.stderr)
        raise SystemExit(code) from None
    finally:
        signal.signal(signal.SIGTERM, on_terminate)
    variants = (list(group) for _, group in groupby(zip(runs, days, strict=True), lambda pair: id(pair[0].variant)))
    comparisons = [Comparison(p[0][0].variant, p[0][0].files.site, {run.strategy: d for run, d in p}) for p in variants]
    yield comparisons
    if report:
        write_backtest_report(report, comparisons)


def _print(comparisons: Sequence[Comparison]) -> None:
    out = console()
    for comparison in comparisons:
        heading, *rows = comparison.table()
        shown = table(*heading)
        for row in rows:
            shown.add_row(*row)
        out.print(comparison.title, shown, comparison.verdict, sep="\n")
