"""Runs each measurement in a fresh process, so that it is cold and its peak memory is its own."""

import multiprocessing
import os
import re
import time
from pathlib import Path
from statistics import median

from daemon.cli.commands.plan import read_problem

CASES = Path(__file__).parent.parent / "tests" / "cases"


def case(name):
    folder = CASES / name
    return read_problem(folder / "site.toml", folder / "forecast.csv", folder / "state.json")


def plan(problem):
    """The cost, or None if there is no verified plan, and `solve_seconds`."""
    from optimizer.planner import Planner

    made = Planner(time.perf_counter).solve(problem, 120)
    return (made.verdict.expected_cost if made.status == "feasible" else None), made.solve_seconds


def measure(function, *arguments, limit_seconds=600, repeats=1):
    """`function` gives a cost and seconds. Returns the cost, the median seconds and the peak MB."""
    context, results = multiprocessing.get_context("spawn"), []
    for _ in range(repeats):
        ours, theirs = context.Pipe()
        child = context.Process(target=_child, args=(theirs, function, arguments))
        child.start()
        theirs.close()
        try:
            results.append(ours.recv() if ours.poll(limit_seconds) else (None, limit_seconds, None))
        except EOFError:
            results.append((None, 0.0, None))
        child.join(5)  # one that ends by itself also removes its semaphores
        child.kill()
        child.join()
    return results[0][0], median(seconds for _, seconds, _ in results), results[0][2]


def _child(pipe, function, arguments):
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Bonmin prints whatever its options say
    result = function(*arguments)
    # Not getrusage, whose peak a child inherits from its parent.
    peak_kb = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    pipe.send((*result, int(peak_kb) / 1000))


def describe(cost, seconds, megabytes):
    return f"{'none' if cost is None else f'{cost:.2f}'}, {seconds:.2f} s" + (
        f", {megabytes:.0f} MB" if megabytes else ""
    )


def heading(title, *columns):
    print(f"\n## {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
