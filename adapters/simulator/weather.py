"""The simulated sun: drawn from the site's chain, or replayed from a measured file."""

import cmath
import math
import random
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Protocol

import pandas as pd

from adapters.clock import start_of_step
from adapters.files.numbers import read_numbers
from adapters.files.stamps import STAMP, read_stamps
from adapters.files.table import Table, plain_name, read_table
from adapters.forecasts.forecast_file import Forecast
from config.errors import InputError
from config.site import Weather
from optimizer.problem import Step

DAY = timedelta(days=1)
# An array that faces east or west peaks this far from noon, so such a file is left where it is.
ORIENTATION_HOURS = 2
LONGEST_REPLAY = timedelta(days=40 * 366)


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

    def __init__(self, path: Path, forecast: Forecast) -> None:
        site, table = forecast.site, read_table(path)
        time_column = next((i for i, cell in enumerate(table.rows[0]) if ":" in cell and STAMP.fullmatch(cell)), 0)
        power_column = _power_column(table, time_column)
        stamps = pd.DatetimeIndex(read_stamps(table, time_column, site.zone))
        power = pd.Series(read_numbers(table, power_column), stamps).dropna().clip(lower=0).sort_index()
        if not power.max() > 0:
            raise InputError(path, f"column {table.names[power_column]}", "holds no power above zero")
        if power.index[-1] - power.index[0] > LONGEST_REPLAY:
            raise InputError(path, f"column {table.names[time_column]}", "spans more than 40 years")
        self._step = site.horizon.step
        shares = (power / power.max()).resample(self._step, origin="epoch").mean().ffill()
        measured = {stamp.to_pydatetime(): share for stamp, share in zip(shares.index, shares, strict=True)}
        first = min(measured)
        a_day = [site.horizon.step_minutes] * (DAY // self._step) if forecast.daily else []
        clear = {step.time: step.pv_clear_sky for step in forecast.steps(first, a_day)}
        shift_hours = round((_peak_hour(clear) - _peak_hour(measured) + 12) % 24 - 12) if any(clear.values()) else 0
        shift_hours *= abs(shift_hours) > ORIENTATION_HOURS
        self._first = start_of_step(first + timedelta(hours=shift_hours), self._step)
        self._shares = list(measured.values())
        self._days = math.ceil(len(self._shares) * self._step / DAY)
        self.first_day: date = (self._first + timedelta(hours=12)).astimezone(site.zone).date()

    def share(self, step: Step) -> float:
        index = (step.time - self._first) % (self._days * DAY) // self._step
        return self._shares[index] if index < len(self._shares) else 0.0


def _power_column(table: Table, time_column: int) -> int:
    others = [i for i, name in enumerate(table.names) if name and i != time_column]
    named = [i for i in others if {"pv", "solar"} & set(plain_name(table.names[i]).split("_"))]
    if len(named) == 1 or len(others) == 1:
        return (named or others)[0]
    cause = "needs a column of time and one of power; among several, put pv in the name of the one to use"
    raise InputError(table.path, f"line {table.header_line}", cause)


def _peak_hour(shares: dict[datetime, float]) -> float:
    """The hour of the UTC day around which the power gathers."""
    midnight = datetime(2000, 1, 1, tzinfo=UTC)
    turns = sum(share * cmath.exp(2j * math.pi * ((time - midnight) / DAY)) for time, share in shares.items())
    return 24 * cmath.phase(turns) / (2 * math.pi)
