"""What a flexible load needs of a plan."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta

from config.devices.flexible_load import FlexibleLoad
from optimizer.problem import Problem

# So little is not worth naming, nor a step at the least power.
NEGLIGIBLE_KWH = 0.05
# For each kWh that is drawn an hour later, as a share of the typical price.
EARLY_PREFERENCE = 2e-3
HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Need:
    """What it must and may take within the horizon, in one of its windows."""

    least_kwh: float
    most_kwh: float
    # By step in which it can run: its highest power, and for how long that counts.
    most_kw: Mapping[int, float]
    hours: Mapping[int, float]


def needs_of(problem: Problem, load: FlexibleLoad) -> list[Need]:
    """A window that outlasts the horizon needs only what it could not get afterwards."""
    start, end = problem.steps[0].time, problem.steps[-1].time + problem.steps[-1].hours * HOUR
    needs, taken = [], set[int]()
    for opens, closes in load.windows(start, end, problem.site.zone):
        most_kw, hours = {}, {}
        for t, step in enumerate(problem.steps):
            open_hours = (min(closes, step.time + step.hours * HOUR) - max(opens, step.time)) / HOUR
            if open_hours <= 0 or t in taken or load.name in problem.state.held:
                continue
            taken.add(t)
            # A part of a later step is spread over all of it, unless that could take the power below its least.
            # A firm step's power is sent as a limit, and is drawn only while the window is open.
            counted_hours = open_hours if load.min_kw or problem.is_firm(t) else step.hours
            kw = problem.cap(load.name, "limit_kw", t, load.max_kw) * (open_hours / counted_hours)
            if kw >= load.min_kw:
                most_kw[t], hours[t] = kw, counted_hours
        delivered_kwh = problem.state.of(load).delivered_kwh if opens <= start else 0
        left_kwh = max(load.energy_kwh - delivered_kwh, 0)
        afterwards_kwh = load.max_kw * max((closes - max(end, opens)) / HOUR, 0)
        needs.append(Need(max(left_kwh - afterwards_kwh, 0), left_kwh, most_kw, hours))
    return needs
