"""`microgridd score-load`: how well the daemon would have forecast a measured load."""

import json
from datetime import timedelta

import numpy as np

from adapters.series.series import moment
from config.errors import InputError
from daemon.cli.commands.series import SeriesOptions
from daemon.cli.commands.tables import console, table
from optimizer.forecasting.load import LoadModel

STEP = timedelta(minutes=15)
WEEK, DAY, SOON = 672, 96, 12
# A forecast is made every so many steps. It shares no factor with a day, so every time of day has its turn.
STRIDE = 5


def score_load(options: SeriesOptions, as_json: bool) -> None:
    starts, kw = options.read_power().regular()
    if not np.nansum(kw) > 0:
        raise InputError(
            options.file, f"column {options.column}", "a load must be positive; is its sign the other way?"
        )
    times, model, leads = (
        [moment(start) for start in starts],
        LoadModel(options.timing.zone, STEP),
        np.r_[1 : SOON + 1, DAY],
    )
    ours, last_week, inside = [], [], []
    for at in np.flatnonzero(~np.isnan(kw[:-DAY])):
        model.record(times[at], kw[at])
        ahead = at + leads
        if at >= WEEK and at % STRIDE == 0 and not np.isnan(kw[ahead] + kw[ahead - WEEK]).any():
            expected = model.forecast([times[step] for step in ahead])
            ours.append(np.abs(expected - kw[ahead]))
            last_week.append(np.abs(kw[ahead - WEEK] - kw[ahead]))
            inside.append(kw[at + 1] <= expected[0] + model.band([times[at + 1]])[0])
    if not ours:
        raise InputError(options.file, f"column {options.column}", "needs more than eight days without long gaps")
    scores = {
        span: {
            "error_kw": float(np.array(ours)[:, part].mean()),
            "last_week_error_kw": float(np.array(last_week)[:, part].mean()),
        }
        for span, part in (("next_3_hours", slice(SOON)), ("day_ahead", slice(SOON, None)))
    }
    if as_json:
        print(json.dumps({"format": 1, "forecasts": len(ours), **scores, "share_below_band": float(np.mean(inside))}))
        return
    shown = table("mean error, kW", "forecast", "same time last week", "difference")
    for span, (error, theirs) in ((span, errors.values()) for span, errors in scores.items()):
        shown.add_row(
            span.replace("_", " "), f"{error:.4g}", f"{theirs:.4g}", f"{error / theirs - 1:+.1%}" if theirs else ""
        )
    console().print(
        shown, f"In {np.mean(inside):.1%} of {len(ours)} forecasts, the next step stayed below the band's top."
    )
