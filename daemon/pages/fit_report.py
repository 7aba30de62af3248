"""Draws a fitted chain."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from config.site.weather import Weather
from daemon.pages.report import Section, write_report
from optimizer.arrays import Reals
from optimizer.forecasting.fitting import PvHistory

DAYS_SHOWN = 10


def write_fit_report(
    path: Path, history: PvHistory, weather: Weather, scores: Sequence[Sequence[str]], toml: str
) -> None:
    states, day = [f"{state}: {level:g}" for state, level in enumerate(weather.levels)], 86400 // history.step.seconds
    last = history[-DAYS_SHOWN * day :]
    times = np.datetime_as_string(last.starts.astype("int64").astype("datetime64[s]")).tolist()
    indices = history.indices[~np.isnan(history.indices)]
    counts, edges = np.histogram(np.minimum(indices, 1.6), 64, (0, 1.6))
    days = history[: len(history.starts) // day * day]
    dates = np.datetime_as_string(days.starts[::day].astype("int64").astype("datetime64[s]"), "D").tolist()
    sections = [
        Section("Scores", "Fitted on the first half of the file, and scored on the second.", table=scores),
        Section(
            "Output and clear sky",
            f"The last {DAYS_SHOWN} days, in UTC. A clear day should follow the curve.",
            traces=[
                {"name": "clear sky", "x": times, "y": _plain(last.clear_sky), "line": {"dash": "dot", "width": 1}},
                {"name": "measured", "x": times, "y": _plain(last.shares)},
            ],
            layout={"yaxis": {"title": {"text": "share of the rating"}}},
        ),
        Section(
            "Each day's mean",
            "The clearest days of every season should reach the curve.",
            traces=[
                {"name": "clear sky", "x": dates, "y": _plain(days.clear_sky.reshape(-1, day).mean(axis=1))},
                {
                    "name": "measured",
                    "x": dates,
                    "y": _plain(days.shares.reshape(-1, day).mean(axis=1)),
                    "mode": "markers",
                },
            ],
            layout={"yaxis": {"title": {"text": "share of the rating"}}},
        ),
        Section(
            "Levels",
            "How often each share of clear-sky output was measured. The lines are the levels.",
            traces=[{"type": "bar", "x": _plain((edges[1:] + edges[:-1]) / 2), "y": counts.tolist(), "opacity": 0.5}],
            layout={
                "shapes": [
                    {"type": "line", "x0": x, "x1": x, "y0": 0, "y1": 1, "yref": "paper"} for x in weather.levels
                ]
            },
        ),
        Section(
            "Transitions",
            "The chance of going from each state, a row, to each other in one step.",
            traces=[
                {"type": "heatmap", "x": states, "y": states, "z": weather.transitions, "texttemplate": "%{z:.1%}"}
                | {"colorscale": [[0, "#f4f6f7"], [1, "#2f5f8a"]], "showscale": False}
            ],
            layout={"xaxis": {"type": "category"}, "yaxis": {"type": "category", "autorange": "reversed"}},
        ),
        Section("For the site file", code=toml),
    ]
    write_report(path, "The PV chain", sections)


def _plain(values: Reals) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.round(4).tolist()]
