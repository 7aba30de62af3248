"""What a backtest's cycle takes, and what a second worker brings. They need the data that docs/backtest.md names."""

import time
from pathlib import Path
from statistics import fmean
from unittest.mock import patch

from adapters.files.document import Document
from benchmarks.measuring import heading, row
from config.site.backtest import Sweep
from daemon.backtest.day import Carried, run_day
from daemon.backtest.driver import replay
from daemon.backtest.ledger import figures
from daemon.backtest.pools import dask_workers
from daemon.backtest.runs import runs_of
from daemon.supervision.monitor import Monitor
from optimizer.planner import Planner

CAMPUS = Path(__file__).parent / "backtests" / "campus.toml"
FEEDER = CAMPUS.with_name("feeder33.toml")
SOLAR_HOME = CAMPUS.with_name("solar_home.toml")
COMPARED = ["rules", "deterministic", "markov", "foresight"]
# No divisor of a day's 96, so that the sample covers every time of day.
EVERY = 11
# Of each week. All seven take over an hour.
DAYS_COMPARED = 2


def runs(path=CAMPUS, **changes):
    sweep = Document.from_toml(path).parse(Sweep)
    changes = {"strategies": ["markov"], "random_outages": [0], **changes}
    return runs_of(sweep.model_copy(update=changes), path.parent, path)


def cycle():
    """Each day's cold solves follow it at once, so that both see the same machine."""
    run, carried, seconds, problems = runs()[1], Carried(), 0.0, {}
    cold = {False: [], True: []}

    def watch(daemon):
        planned = daemon.controller.last_planned
        if planned.time.timestamp() // 900 % EVERY == 0:
            problems[planned.time] = planned.problem

    for _ in range(run.variant.days):
        began = time.process_time()
        carried = run_day(run, carried, watch)
        seconds += time.process_time() - began
        while problems:
            problem = problems.popitem()[1]
            for prices_readiness, times in cold.items():
                times.append(Planner(time.process_time, prices_readiness).solve(problem, 120).solve_seconds)
    cycles = round(sum(day.sums["cycles"] for day in carried.days))
    heading("A campus week under markov", "Cycles", "Mean cycle", "Cold solve", "Ratio", "As `plan` solves", "Ratio")
    ours = seconds / cycles
    row(
        cycles,
        f"{ours:.3f} s",
        *(cell for t in cold.values() for cell in (f"{fmean(t):.3f} s", f"{ours / fmean(t):.2f}")),
    )


def workers():
    days, seconds, results = runs(days=1), [], []
    for count in (1, 2):
        began = time.perf_counter()
        with dask_workers(None, count) as pool:
            results.append(replay(days, pool, int))
        seconds.append(time.perf_counter() - began)
    heading("A sweep of campus days", "Days", "One worker", "Two", "Faster by", "Same results")
    row(len(days), *(f"{s:.0f} s" for s in seconds), f"{seconds[0] / seconds[1]:.2f}", results[0] == results[1])


def _figures(run):
    carried = Carried()
    for _ in range(run.variant.days):
        carried = run_day(run, carried)
    return figures(run.files.site, carried.days)


def holding_limits():
    """Without an estimate of the network, regulation corrects nothing and the plans learn nothing."""
    columns = "Cost without", "With", "More", "Violation minutes without", "With", "Tap changes without", "With"
    heading("markov without and with regulation", "Site", "From", *columns)
    for run in (*runs(CAMPUS, days=DAYS_COMPARED), *runs(FEEDER, days=DAYS_COMPARED)):
        with patch.object(Monitor, "add"):
            blind = _figures(run)
        both = blind, _figures(run)
        row(
            run.files.site.name,
            run.variant.start,
            *(f"{found.cost:.2f}" for found in both),
            f"{both[1].cost / blind.cost - 1:.2%}",
            *(f"{found.violation_minutes:.1f}" for found in both),
            *(found.tap_changes for found in both),
        )


def solar_home():
    heading("The solar home's test month", "Strategy", "Running cost a day", "Curtailed kWh")
    for run in runs(SOLAR_HOME, strategies=COMPARED):
        found = _figures(run)
        row(run.strategy, f"{found.running_cost / run.variant.days:.3f}", f"{found.curtailed_kwh:.0f}")


def campus_weeks():
    heading("The campus's cost", "Week from", *COMPARED, "Share of foresight's saving")
    weeks = {}
    for run in runs(strategies=COMPARED):
        weeks.setdefault(run.variant.start, []).append(_figures(run).cost)
    for start, costs in {**weeks, "All": list(map(sum, zip(*weeks.values(), strict=True)))}.items():
        rules, _, markov, foresight = costs
        row(start, *(f"{cost:.2f}" for cost in costs), f"{(rules - markov) / (rules - foresight):.0%}")
