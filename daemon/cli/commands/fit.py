"""`microgridd fit`: learns the clear-sky output and the chain from measured PV."""

import json
import logging
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from adapters.forecasts.array_fit import SPIKE, bad_samples, fit_array, summer_clock_shift_hours
from adapters.forecasts.clear_sky import Light
from adapters.series.series import moment
from config.errors import InputError
from config.site.weather import Location, Weather
from daemon.cli.commands.series import SeriesOptions
from daemon.cli.commands.tables import console, table
from daemon.pages.fit_report import write_fit_report
from optimizer.forecasting.fitting import LEAST_PAIRS, PvHistory, Scores, fit_weather, score

log = logging.getLogger(__name__)

BAR = 20
# Output while the sun is down, as a share of all, above which the place or the clock is wrong.
MOST_AT_NIGHT = 0.03


@dataclass(frozen=True)
class Array:
    """What is known of it."""

    latitude: float
    longitude: float
    altitude_m: float
    tilt_deg: float | None
    azimuth_deg: float | None
    rated_kw: float | None


def fit_history(
    options: SeriesOptions, array: Array, states: int, step_minutes: int, report: Path | None, as_json: bool
) -> None:
    if 60 % step_minutes:
        raise InputError("--step-minutes", "", "must divide an hour")
    measured, rated_kw = _read(options, array, timedelta(minutes=step_minutes))
    unknown = [name for name in ("tilt_deg", "azimuth_deg") if getattr(array, name) is None]
    given = {name: value for name, value in vars(array).items() if value is not None and name != "rated_kw"}
    guess = Location(**{"tilt_deg": 25.0, "azimuth_deg": 180.0 * (array.latitude >= 0)} | given)
    light, half = Light.clear(guess, measured.starts + 30 * step_minutes), len(measured.starts) // 2
    if np.nansum(measured.shares[light.zenith > 93]) > MOST_AT_NIGHT * np.nansum(measured.shares):
        cause = "has output while the sun is down; check --timezone, --stamp and --longitude (west is negative)"
        raise InputError(options.file, f"column {options.column}", cause)

    def fitted(part: slice) -> tuple[Location, PvHistory, Weather]:
        shares = np.full(len(measured.shares), np.nan)
        shares[part] = measured.shares[part]
        _require_enough(options, replace(measured, clear_sky=light.shares(guess)), half)
        location = fit_array(light, shares, guess, unknown)
        _require_enough(options, history := replace(measured, clear_sky=light.shares(location)), half)
        return location, history, fit_weather(history[part], states)

    _, history, weather = fitted(slice(half))
    scores = score(weather, history[:half], history[half:])
    location, history, weather = fitted(slice(None))
    _warn_of_a_summer_clock(options, history)
    toml, rows = _toml(location, weather, rated_kw), _score_rows(scores, rated_kw)
    if report:
        write_fit_report(report, history, weather, rows, toml)
    if as_json:
        tables = {"location": location.model_dump(), "weather": weather.model_dump()}
        print(json.dumps({"format": 1, "rated_kw": rated_kw, **tables, "scores": vars(scores)}))
    else:
        _print(weather, rows, toml)


def _read(options: SeriesOptions, array: Array, step: timedelta) -> tuple[PvHistory, float]:
    series = options.read_power()
    if np.median(series.ends - series.starts) > step.seconds:
        log.warning("the rows are longer than a step, so the chain comes out too steady, and its scores too good")
    starts, kw = series.regular(step.seconds)
    if not len(kw) or not (usual_peak_kw := np.nanquantile(kw, 0.999)) > 0:
        raise InputError(options.file, f"column {options.column}", "holds next to no power above zero")
    rated_kw = array.rated_kw or float(f"{kw[kw <= SPIKE * usual_peak_kw].max():.4g}")
    if not rated_kw / 10 < usual_peak_kw <= SPIKE * rated_kw:
        raise InputError("--rated-kw", "", f"the file reaches {usual_peak_kw:.4g} kW; check this and --unit")
    shares = np.maximum(kw / rated_kw, 0)
    if (bad := bad_samples(starts, shares, array.longitude)).any():
        log.warning("left out %d steps: spikes, flat stretches and whole days without output", bad.sum())
    return PvHistory(starts, np.where(bad, np.nan, shares), np.zeros(len(kw)), step), rated_kw


def _require_enough(options: SeriesOptions, history: PvHistory, half: int) -> None:
    ahead = timedelta(hours=1) // history.step
    halves = (history[:half], history[half:]) if half > ahead else ()
    if (fewest := min((len(part.pairs(n)) for part in halves for n in (1, ahead)), default=0)) < LEAST_PAIRS:
        cause = f"each half needs {LEAST_PAIRS} good steps of daylight, and one has {fewest}; give some weeks"
        raise InputError(options.file, f"column {options.column}", cause)


def _warn_of_a_summer_clock(options: SeriesOptions, history: PvHistory) -> None:
    zone = options.timing.zone
    summer = np.array([bool(moment(start).astimezone(zone).dst()) for start in history.starts])
    if abs(hours := summer_clock_shift_hours(history.starts, history.shares, history.clear_sky, summer)) > 0.5:
        remedy = "try --ignore-offsets" if hours > 0 else "try a zone without summer time, such as Etc/GMT-1"
        log.warning("in summer time the output is %+.1f hours off the sun: check the file's clock; %s", hours, remedy)


def _score_rows(scores: Scores, rated_kw: float) -> list[list[str]]:
    def beside(what: str, ours: float, name: str, theirs: float, unit: str = "") -> list[str]:
        return [what, f"{ours:.4g}{unit}", f"{name}: {theirs:.4g}{unit}", f"{ours / max(theirs, 1e-12) - 1:+.1%}"]

    holding = "holding the index", rated_kw * scores.holding_error, " kW"
    return [
        ["score", "chain", "beside", "difference"],
        beside("Next-step log loss", scores.log_loss, "plain frequencies", scores.frequencies_log_loss),
        ["Daylight steps inside a firm step's range", f"{scores.share_inside_range:.2%}", f"of {scores.steps}", ""],
        beside("Mean error 1 hour ahead, of the median", rated_kw * scores.error, *holding),
        beside("The same, of the expected value", rated_kw * scores.expected_value_error, *holding),
    ]


def _toml(location: Location, weather: Weather, rated_kw: float) -> str:
    lines = ["[location]", f"# The performance ratio is for a rated_kw of {rated_kw:g} in all."]
    lines += [f"{key} = {value}" for key, value in location.model_dump().items()]
    return "\n".join([*lines, "", "[weather]", *(f"{key} = {value}" for key, value in weather.model_dump().items())])


def _print(weather: Weather, scores: list[list[str]], toml: str) -> None:
    states = table(
        "state", "level", "next step's range", *(f"to {n}" for n in range(len(weather.levels))), text_columns=99
    )
    for state, (level, row, (low, high)) in enumerate(
        zip(weather.levels, weather.transitions, weather.ranges or (), strict=True)
    ):
        bars = (f"{chance:4.0%} {'#' * round(BAR * chance)}" for chance in row)
        states.add_row(str(state), f"{level:g}", f"{low:g} to {high:g}", *bars)
    scored = table(*scores[0])
    for cells in scores[1:]:
        scored.add_row(*cells)
    out = console()
    out.print(states, "Fitted on the first half, and scored on the second:", scored)
    out.print(f"For the site file, fitted on the whole:\n\n{toml}", soft_wrap=True)
