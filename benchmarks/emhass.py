"""One-bus battery days with sure forecasts, beside EMHASS. They need the data that docs/backtest.md names."""

import json
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

from benchmarks.backtest import runs
from benchmarks.measuring import heading, measure, plan, row
from config.devices.battery import BatteryState
from config.site.site import Site
from daemon.backtest.truth import Truth
from optimizer.planner import Planner
from optimizer.problem import Problem
from optimizer.state import PlantState
from optimizer.step import Sky

PEER = [Path(sys.prefix) / "emhass" / "bin" / "python", "-P", Path(__file__).with_name("emhass_peer.py")]
SITE = Site.model_validate(
    {
        "name": "one-bus",
        "timezone": "UTC",
        "frequency": {"nominal_hz": 50},
        "grid": {"voltage_pu": 1.0, "max_import_kw": 150, "max_export_kw": 150, "max_kvar": 150},
        "pv": [{"name": "roof", "rated_kw": 160}],
        "battery": [{"name": "battery", "capacity_kwh": 200, "max_kw": 100}],
    }
)
START_SOC = 0.5


def _day(run):
    """The campus's measured load, sun and prices."""
    true = Truth(run).steps(run.midnight(0), [15] * 96)
    steps = (replace(s, load_kw=s.total_load_kw, loads_kw={}, sky=Sky((sun,), ((1.0,),))) for s, sun in true)
    state = PlantState(0, {"battery": BatteryState(START_SOC)})
    return Problem(SITE, SITE.own_bus, tuple(steps), state, (1.0,), ((1.0,),))


def _for_the_peer(problem):
    """It needs a charge to end at, and gets that of our plan."""
    last = Planner(time.perf_counter).solve(problem, 120).steps[-1].outcomes[0]
    steps = [
        {name: getattr(step, name) for name in ("load_kw", "import_price", "export_price")}
        | {"pv_kw": problem.available_kw(SITE.pvs[0], t, 0)}
        for t, step in enumerate(problem.steps)
    ]
    devices = {"battery": SITE.batteries[0].model_dump(), "grid": SITE.grids[0].model_dump()}
    return json.dumps({**devices, "minutes": 15, "steps": steps, "socs": [START_SOC, last.devices["battery"]["soc"]]})


def emhass():
    heading("One-bus days of 96 steps", "Day", "microgridd", "EMHASS", "Faster by")
    for run in runs(days=1):
        problem = _day(run)
        cost, seconds, _ = measure(plan, problem, repeats=3)
        asked = _for_the_peer(problem)
        answers = [json.loads(subprocess.check_output(PEER, input=asked, text=True)) for _ in range(3)]
        their_cost, their_seconds = map(median, zip(*answers, strict=True))
        cells = f"{cost:.2f}, {seconds:.2f} s", f"{their_cost:.2f}, {their_seconds:.2f} s"
        row(run.variant.start, *cells, f"{their_seconds / seconds:.1f}")
