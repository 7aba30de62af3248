"""The planner beside Bonmin, on hard cases, as it grows, from cycle to cycle, and on random sites."""

import json
import time
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from statistics import geometric_mean, mean, median
from tempfile import TemporaryDirectory
from unittest.mock import patch

from benchmarks.measuring import CASES, case, describe, heading, measure, plan, row
from config.network import Network
from tests.random_sites import random_problem
from tests.sites import solve

BONMIN_SECONDS = 100


def _bonmin(problem, algorithm, seconds):
    from benchmarks import bonmin

    return bonmin.solve(problem, algorithm, seconds)


def peers():
    heading("Beside Bonmin", "Case", "microgridd", "B-OA", "B-BB", "Faster by")
    beside_oa, beside_either = [], []
    for name, best in json.loads((CASES / "best_costs.json").read_text()).items():
        if best is None:
            continue
        problem = case(name)
        ours = measure(plan, problem, repeats=3)
        oa, bb = (
            measure(_bonmin, problem, algorithm, BONMIN_SECONDS, limit_seconds=1.5 * BONMIN_SECONDS)
            for algorithm in ("B-OA", "B-BB")
        )
        if found := [seconds for cost, seconds, _ in (oa, bb) if cost is not None]:
            beside_either.append(min(found) / ours[1])
        if oa[0] is not None:
            beside_oa.append(oa[1] / ours[1])
        row(name, *(describe(*result) for result in (ours, oa, bb)), f"{beside_either[-1]:.1f}" if found else "-")
    print(f"\nGeometric mean, where B-OA finds a plan: {geometric_mean(beside_oa):.1f} times faster.")
    print(f"With the cases where only B-BB does: {geometric_mean(beside_either):.1f} times faster.")


def _net_plan(problem):
    made = solve(problem)
    return (made.verdict.net_cost if made.status == "feasible" else None), made.solve_seconds


def _in_turn(*problems):
    """The median of five measurements of each. They take turns, so that all see the same machine."""
    turns = [[measure(_net_plan, problem) for problem in problems] for _ in range(5)]
    return [sorted(results, key=lambda result: result[1])[2] for results in zip(*turns, strict=True)]


def slow():
    heading("Hard plans", "Case", "Cost less stored value", "nine-bus", "Time ratio")
    for name in ("banshee-island", "island-day"):
        hard, easy = _in_turn(case(name), case("nine-bus"))
        row(name, describe(*hard), describe(*easy), f"{hard[1] / easy[1]:.1f}")


def _subdivided(network, pieces):
    """The same feeder with each line in `pieces`, and its far bus's load spread along them."""
    buses, branches, number = {bus.number: bus for bus in network.buses}, [], max(network.bus_index)
    for branch in network.branches:
        far = buses[branch.to_bus]
        far = buses[far.number] = replace(far, load_kw=far.load_kw / pieces, load_kvar=far.load_kvar / pieces)
        if branch.rating_kva:  # the transformer, which has the tap changer
            branches.append(branch)
            continue
        inner = range(number + 1, number := number + pieces)
        buses |= {n: replace(far, number=n) for n in inner}
        for near, end in zip([branch.from_bus, *inner], [*inner, far.number], strict=True):
            impedance = {"r_pu": branch.r_pu / pieces, "x_pu": branch.x_pu / pieces}
            branches.append(replace(branch, from_bus=near, to_bus=end, **impedance))
    return Network(network.base_kva, tuple(buses.values()), tuple(branches))


def _repeated(problem, times):
    steps = [
        replace(step, time=problem.steps[0].time + i * timedelta(minutes=step.minutes))
        for i, step in enumerate(problem.steps * times)
    ]
    return replace(problem, steps=tuple(steps))


def scaling():
    heading("Ten times the size", "Case", "Small", "Large", "Time ratio")
    feeder, meshed = case("feeder69"), case("feeder33-meshed")
    large = replace(feeder, network=_subdivided(feeder.network, 10))
    for name, *sizes in (
        (f"feeder69, 70 to {len(large.network.buses)} buses", feeder, large),
        ("feeder69, 12 to 120 steps", feeder, _repeated(feeder, 10)),
        ("feeder33-meshed, 12 to 120 steps", meshed, _repeated(meshed, 10)),
    ):
        small, big = _in_turn(*sizes)
        row(name, describe(*small), describe(*big), f"{big[1] / small[1]:.1f}")


class _WarmAndCold:
    """Solves each cycle's problem twice, and gives the controller the warm answer."""

    def __init__(self):
        from optimizer.planner import Planner

        self._fresh, self.pairs = lambda: Planner(time.perf_counter), []
        self._warm = self._fresh()

    def solve(self, problem, deadline_seconds):
        self.pairs.append([planner.solve(problem, deadline_seconds) for planner in (self._warm, self._fresh())])
        return self.pairs[-1][0]


def day():
    from adapters.files.site_file import read_site
    from daemon.cli.commands.init import write_example
    from daemon.drills.rig import rig

    solver = _WarmAndCold()
    with TemporaryDirectory() as folder:
        files = read_site(write_example(Path(folder)))
        with rig(files, datetime(2026, 6, 17, tzinfo=files.site.zone), solver) as bench:
            bench.run(24 * 60, poll_seconds=30)
    warm, cold = ([plan.solve_seconds for plan in plans] for plans in zip(*solver.pairs, strict=True))
    excess = [w.verdict.expected_cost / c.verdict.expected_cost - 1 for w, c in solver.pairs]
    heading("A simulated day of the example site", "Cycles", "Median", "Cold median", "Ratio", "Cost above cold")
    figures = f"{median(warm):.3f} s", f"{median(cold):.3f} s", f"{median(warm) / median(cold):.2f}"
    row(len(warm), *figures, f"mean {mean(excess):.3%}, worst {max(excess):.3%}")


def _random(seeds):
    from optimizer.planner import Planner

    return [Planner(time.perf_counter).solve(random_problem(seed), 120) for seed in seeds]


def _summary(plans):
    seconds = [plan.solve_seconds for plan in plans]
    verified = sum(plan.status == "feasible" for plan in plans)
    return (
        f"{verified} of {len(plans)}",
        sum(p.iterations for p in plans),
        f"{median(seconds):.2f} s",
        f"{max(seconds):.1f} s",
    )


def random_sites():
    heading("Random sites", "Verified", "Iterations", "Median", "Longest", "Ratio")
    plans = _random(range(200))
    seconds = [made.solve_seconds for made in plans]
    row(*_summary(plans), f"{max(seconds) / median(seconds):.0f}")


def multipliers():
    """On the random sites whose solve updates the multipliers at all."""
    from optimizer.slr.multipliers import Multipliers

    with_updates = {}
    for seed in range(100):
        with patch.object(Multipliers, "update", autospec=True, side_effect=Multipliers.update) as update:
            (made,) = _random([seed])
        if update.called:
            with_updates[seed] = made
    with patch.object(Multipliers, "update"):
        without = _random(with_updates)
    heading("Multipliers", "Variant", "Verified", "Iterations", "Median", "Longest", "Cheaper by over 0.01%")
    variants = {"with updates": list(with_updates.values()), "penalties alone": without}
    for (name, plans), others in zip(variants.items(), reversed(variants.values()), strict=True):
        costs = ((a.verdict.expected_cost, b.verdict.expected_cost) for a, b in zip(plans, others, strict=True))
        row(name, *_summary(plans), sum(ours < other - 1e-4 * abs(other) for ours, other in costs))


def paper():
    from optimizer.planner import Planner

    def table(title, variants):
        heading(title, "Variant", "Expected cost", "Expected tap changes", "Solve")
        for label, name in variants.items():
            made = Planner(time.perf_counter).solve(case(name), 120)
            verdict = made.verdict
            row(
                label,
                f"{verdict.expected_cost:.2f}",
                f"{verdict.expected_tap_changes:.1f}",
                f"{made.solve_seconds:.2f} s",
            )

    table("The paper's table 1", {"Without tap cost": "nine-bus-free-taps", "With tap cost": "nine-bus"})
    table("The paper's table 2", {"Connected until step 11": "nine-bus", "Always connected": "nine-bus-connected"})
