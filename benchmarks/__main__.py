"""`python -m benchmarks [NAME ...]` prints the tables of docs/benchmarks.md."""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import backtest, banshee, campus, clients, emhass, field, guard, opf, planner, series, soak

BENCHMARKS = {
    function.__name__: function
    for function in (
        planner.paper,
        planner.day,
        planner.scaling,
        opf.opf,
        planner.peers,
        planner.slow,
        planner.random_sites,
        planner.multipliers,
        series.long_series,
        series.largest_files,
        field.poll,
        field.regulation,
        clients.fifty_clients,
        soak.soak,
        guard.guard_rules,
        banshee.event_plans,
        campus.readiness,
        backtest.cycle,
        backtest.workers,
        backtest.holding_limits,
        backtest.solar_home,
        backtest.campus_weeks,
        emhass.emhass,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"unknown benchmark {', '.join(unknown)}; there are {', '.join(BENCHMARKS)}")
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
