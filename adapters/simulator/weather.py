"""The simulated sun: drawn from the site's chain, or replayed from a measured file."""

import cmath
import math
import random
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from adapters.clock import start_of_step
from adapters.files.table import plain_name
from adapters.files.table_file import read_table
from adapters.series.series import moment
from adapters.series.timeline import Timeline, dated
from config.errors import InputError
from config.series import Timing, Unit
from config.site.site import Site
from config.site.weather import Weather
from optimizer.step import Step

DAY = timedelta(days=1)
# An array that faces east or west peaks this far from noon, so such a file is left where it is.
ORIENTATION_HOURS = 2
# The true loads, clear sky and prices of the step that starts at a time.
Truth = Callable[[datetime], Step]


class Sun(Protocol):
    def share(self, step: Step) -> float:
        """PV power on offer, as a share of the rating. Asked once for each step, in order."""


class ChainSun:
    def __init__(self, weather: Weather, seed: int) -> None:
        self._weather, self._random = weather, random.Random(seed)
        self._state = self._random.randrange(len(weather.levels))

    def share(self, step: Step) -> float:
        row = self._weather.transitions[self._state]
        (self._state,) = self._random.choices(range(len(row)), row)
        return step.pv_clear_sky * self._weather.levels[self._state]


class MeasuredSun:
    """A CSV of time and power in any unit, whose peak becomes the plant's rating.

    It may come from anywhere, so it is shifted by whole hours until its sun stands where the site's does.
    Dates outside it wrap around by whole days, and the last value holds through a gap.
    """

    def __init__(self, path: Path, site: Site, truth: Truth) -> None:
        timeline = dated(Timeline(read_table(path), Timing(site.zone, date_order=site.forecast.date_order)))
        name, self._step = _power_column(timeline), site.horizon.step
        starts, power = timeline.read(name, Unit.named("kW")).regular(self._step.seconds)
        if not np.nanmax(power, initial=0) > 0:
            raise InputError(path, f"column {name}", "holds no power above zero")
        shares = pd.Series(power / np.nanmax(power)).clip(lower=0).ffill()
        measured = dict(zip(map(moment, starts), shares, strict=True))
        first = min(measured)
        clear = {at: truth(at).pv_clear_sky for at in (first + t * self._step for t in range(DAY // self._step))}
        shift_hours = round((_peak_hour(clear) - _peak_hour(measured) + 12) % 24 - 12) if any(clear.values()) else 0
        shift_hours *= abs(shift_hours) > ORIENTATION_HOURS
        self._first = start_of_step(first + timedelta(hours=shift_hours), self._step)
        self._shares = list(measured.values())
        self._days = math.ceil(len(self._shares) * self._step / DAY)
        self.first_day: date = (self._first + timedelta(hours=12)).astimezone(site.zone).date()

    def share(self, step: Step) -> float:
        index = (step.time - self._first) % (self._days * DAY) // self._step
        return self._shares[index] if index < len(self._shares) else 0.0


def _power_column(timeline: Timeline) -> str:
    table = timeline.table
    others = [name for i, name in enumerate(table.names) if name and i not in timeline.columns]
    named = [name for name in others if {"pv", "solar"} & set(plain_name(name).split("_"))]
    if len(named) == 1 or len(others) == 1:
        return (named or others)[0]
    cause = "needs a column of time and one of power; among several, put pv in the name of the one to use"
    raise InputError(table.path, f"line {table.header_line}", cause)


def _peak_hour(shares: dict[datetime, float]) -> float:
    """The hour of the UTC day around which the power gathers."""
    midnight = datetime(2000, 1, 1, tzinfo=UTC)
    turns = sum(share * cmath.exp(2j * math.pi * ((time - midnight) / DAY)) for time, share in shares.items())
    return 24 * cmath.phase(turns) / (2 * math.pi)
