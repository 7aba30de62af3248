"""Draws backtests."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from daemon.backtest.results import Comparison
from daemon.pages.report import Section, label, write_report
from optimizer.arrays import Reals

PLOTS = {
    "grid_kw": ("Exchange with the grid", "kW, import positive"),
    "soc": ("Charge", "share of the capacity"),
    "tap": ("Tap position", "of the first tap changer"),
    "lowest_pu": ("Lowest voltage", "pu, mean over each step"),
    "highest_pu": ("Highest voltage", "pu, mean over each step"),
}
# More variants than this get their tables, and one plot of all their costs.
MOST_PLOTTED = 4
METHOD = (
    "Each figure is from the simulated plant's own record. The cost has energy, fuel, wear, starts, tap changes, lost "
    "load and the demand charge for these days, and is corrected for the charge left at the end. A violation is "
    "notable while its limit is passed by more than 0.002 pu or 1%, and otherwise slight."
)


def write_backtest_report(path: Path, comparisons: Sequence[Comparison]) -> None:
    sections = [_costs(comparisons)] * (len(comparisons) > 1)
    for comparison in comparisons:
        sections.append(Section(comparison.title, comparison.verdict, table=comparison.table()))
        sections += _plots(comparison) if len(comparisons) <= MOST_PLOTTED else ()
    write_report(path, "Backtest", [*sections, Section("Method", METHOD)])


def _costs(comparisons: Sequence[Comparison]) -> Section:
    numbers, titles = list(range(1, len(comparisons) + 1)), [label(comparison.title) for comparison in comparisons]
    traces = [
        {
            "type": "bar",
            "name": name,
            "x": numbers,
            "hovertext": titles,
            "y": [c.figures[name].cost if name in c.figures else None for c in comparisons],
        }
        for name in dict.fromkeys(name for comparison in comparisons for name in comparison.figures)
    ]
    return Section("Cost of each variant, in the order below", traces=traces, layout={"xaxis": {"dtick": 1}})


def _plots(comparison: Comparison) -> Iterator[Section]:
    zone, days = comparison.site.zone, next(iter(comparison.days.values()))
    x = [f"{time.astimezone(zone):%Y-%m-%d %H:%M}" for day in days for time in day.times]
    outages = [[f"{edge.astimezone(zone):%Y-%m-%d %H:%M}" for edge in outage] for outage in comparison.variant.outages]
    shade = {"type": "rect", "y0": 0, "y1": 1, "yref": "paper", "fillcolor": "#e8a33d40", "line": {"width": 0}}

    def plot(title: str, unit: str, series: dict[str, Reals]) -> Section:
        traces = [
            {"name": name, "x": x, "y": y.round(4).tolist(), "line": {"width": 1.3}} for name, y in series.items()
        ]
        shapes = [shade | {"x0": start, "x1": end} for start, end in outages]
        return Section(title, traces=traces, layout={"shapes": shapes, "yaxis": {"title": {"text": unit}}})

    def steps(name: str) -> dict[str, Reals]:
        return {
            strategy: np.concatenate([day.steps[name] for day in days]) for strategy, days in comparison.days.items()
        }

    costs = {strategy: np.cumsum(cost) for strategy, cost in steps("cost").items()}
    base = "rules" if "rules" in costs else next(iter(costs))
    yield plot(
        f"Running cost saved beside {base}", "so far", {name: costs[base] - cost for name, cost in costs.items()}
    )
    shown = [name for name in PLOTS if name in days[0].steps and (comparison.site.grids or name != "grid_kw")]
    yield from (plot(*PLOTS[name], steps(name)) for name in shown)
