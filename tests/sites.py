"""Sites and problems for tests."""

import re
import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from config.devices.generator import GeneratorState
from config.network import Branch, Bus, Network
from config.site.site import Site
from daemon.cli.commands.init import write_example
from daemon.cli.commands.plan import read_problem
from optimizer.planner import Planner
from optimizer.problem import Problem
from optimizer.state import PlantState
from optimizer.step import Step

CASES = Path(__file__).parent / "cases"
NOON = datetime(2026, 6, 17, 12, tzinfo=UTC)


def read_case(folder):
    return read_problem(folder / "site.toml", folder / "forecast.csv", folder / "state.json")


def case(name):
    return read_case(CASES / name)


def planner():
    return Planner(time.perf_counter)


def solve(problem):
    return planner().solve(problem, 120)


def verified(problem):
    plan = solve(problem)
    assert plan.status == "feasible", plan.verdict.violations
    return plan


def with_state(problem, **changes):
    return replace(problem, state=replace(problem.state, **changes))


def with_states(problem, **states):
    return with_state(problem, devices={**problem.state.devices, **states})


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def with_base_steps(path, steps):
    """A horizon of only so many."""
    text, count = re.subn(r"^steps = \d+$", f"steps = {steps}", path.read_text(), flags=re.M)
    assert count == 1
    path.write_text(re.sub(r"^later = .*\n", "", text, flags=re.M))


def write_exact_example(folder, name="nine-bus"):
    """An example whose plant starts at rest, and holds each step's forecast load and its sun through that step."""
    path = without_transitions(write_example(folder, name))
    path.write_text(re.sub(r"^(smooth|load_error_pct|warm_start) = .*\n", "", path.read_text(), flags=re.M))
    return path


def without_transitions(path):
    """The campus with a breaker that follows the utility by itself, and with no orders."""
    keys = r"may_operate|max_recloses|utility_healthy_seconds|\[transitions|\[utility_orders|modbus.*orders.toml"
    path.write_text(re.sub(rf"^({keys}).*\n", "", path.read_text(), flags=re.M))
    return path


def with_steps(problem, **changes):
    return replace(problem, steps=tuple(replace(step, **changes) for step in problem.steps))


def unit(**settings):
    """A generator of 200 kW at 0.20 a kWh, with no other cost and no limit that binds."""
    free = {"min_kw": 0, "no_load_cost_per_hour": 0, "start_cost": 0, "ramp_kw_per_minute": 1000}
    droop = {"frequency_droop_pct": 4, "voltage_droop_pct": 5, "min_kvar": -100, "max_kvar": 100}
    return {"name": "unit", "bus": 2, "max_kw": 200, "cost_per_kwh": 0.2} | free | droop | settings


def lossless(prices, *, load_kw=100.0, islanded=(), sun=0.0, measured=None, lengths=None, **tables):
    """Two buses and no losses, in steps of an hour, so that the answer can be worked out on paper."""
    settings = {
        "name": "paper",
        "timezone": "UTC",
        "network": {"file": "none"},
        "horizon": {"step_minutes": 60, "steps": len(prices), "firm_steps": 1},
        "frequency": {"nominal_hz": 50, "min_hz": 49, "max_hz": 51},
        "weather": {"levels": [1.0], "transitions": [[1.0]]},
        "grid": {"bus": 1, "voltage_pu": 1.0, "max_import_kw": 1000, "max_export_kw": 0, "max_kvar": 1000},
    }
    for name, table in tables.items():
        settings[name] = settings.get(name, {}) | table if isinstance(table, dict) else table
    site = Site.model_validate(settings)
    buses = Bus(1, 0, 0, 0, 0, 0.9, 1.1), Bus(2, 100, 0, 0, 0, 0.9, 1.1)
    lengths = lengths or site.horizon.lengths_minutes
    steps = tuple(
        Step(NOON + timedelta(minutes=sum(lengths[:t])), lengths[t], load_kw, sun, price, 0.0, t in islanded)
        for t, price in enumerate(prices)
    )
    state = PlantState(0, {g.name: measured or GeneratorState(on=False, kw=0) for g in site.generators})
    network = Network(1000, buses, (Branch(1, 2, 0, 0.01, 0, None),))
    return Problem(site, network, steps, state, tuple(site.weather.levels), tuple(map(tuple, site.weather.transitions)))


class Levels:
    """A sun that gives these shares of clear sky, step by step, and then stays at the last."""

    def __init__(self, *levels):
        self._levels = list(levels)

    def share(self, step):
        return step.pv_clear_sky * (self._levels.pop(0) if len(self._levels) > 1 else self._levels[0])


def rows(site_file, query):
    with closing(sqlite3.connect(site_file.parent / "microgridd.db")) as database:
        return database.execute(query).fetchall()


def add_provider(site_file, name="it", raw="", **keys):
    with site_file.open("a") as file:
        file.write(
            "\n[[provider]]\n" + "".join(f"{k} = {v!r}\n" for k, v in {"name": name, **keys}.items()) + f"{raw}\n"
        )


class Spy:
    """A solver that keeps the problems that it is given."""

    def __init__(self):
        self.problems, self._planner = [], planner()

    def solve(self, problem, deadline_seconds):
        self.problems.append(problem)
        return self._planner.solve(problem, deadline_seconds)
