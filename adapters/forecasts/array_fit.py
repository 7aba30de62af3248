"""Finds an array's orientation and yield from its measured output, and the samples that cannot be trusted."""

import numpy as np
from scipy.optimize import minimize

from adapters.forecasts.clear_sky import Light
from config.site.weather import Location
from optimizer.arrays import Mask, Reals

# Clear-sky output is the curve that this share of daylight steps stays under. The rest have light from cloud edges.
ENVELOPE = 0.8
# Above this share of the rating, a reading is an error of the meter.
SPIKE = 1.3
# So many equal values in a row are a limit on the inverter, or a frozen logger. Whole kW can repeat on a dull day.
FLAT_STEPS, FLAT_ABOVE = 6, 0.15
DAY_SECONDS = 86400


def bad_samples(starts: Reals, shares: Reals, longitude: float) -> Mask:
    """Spikes, flat stretches below the rating, and whole days with nothing, when the inverter or logger was off."""
    runs = np.cumsum(np.r_[True, np.diff(shares) != 0])
    flat = (np.bincount(runs)[runs] >= FLAT_STEPS) & (shares > FLAT_ABOVE) & (shares < 0.97)
    days = ((starts + longitude / 360 * DAY_SECONDS) // DAY_SECONDS).astype(int)
    days -= days[0]
    dead = ((np.bincount(days, np.nan_to_num(shares)) == 0) & (np.bincount(days) > np.bincount(days).max() / 2))[days]
    bad: Mask = (flat | dead | (shares > SPIKE)) & ~np.isnan(shares)
    return bad


def fit_array(light: Light, shares: Reals, guess: Location, unknown: list[str]) -> Location:
    """Fits the performance ratio, and the `unknown` of tilt_deg and azimuth_deg."""
    by_day = (light.zenith < 88) & ~np.isnan(shares)
    light, shares, names = light.where(by_day), shares[by_day], ["performance_ratio", *unknown]

    def array(values: Reals) -> Location:
        found = dict(zip(names, values.tolist(), strict=True))
        tilt, azimuth = found.get("tilt_deg", guess.tilt_deg), found.get("azimuth_deg", guess.azimuth_deg)
        turned = 180 * (tilt < 0 and "azimuth_deg" in found)
        ratio = min(max(found["performance_ratio"], 0.01), 5)
        update = {"tilt_deg": min(abs(tilt), 90), "azimuth_deg": (azimuth + turned) % 360, "performance_ratio": ratio}
        return guess.model_copy(update=update)

    def loss(values: Reals) -> float:
        above = shares - light.shares(array(values))
        return float(np.maximum(ENVELOPE * above, (ENVELOPE - 1) * above).mean())

    start = np.array([getattr(guess, name) for name in names])
    simplex = np.vstack([start, start + np.diag([0.2, 15, 15][: len(names)])])
    best = array(minimize(loss, start, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 0.01}).x)
    return best.model_copy(update={n: round(getattr(best, n), 1 if n in unknown else 3) for n in names})


def summer_clock_shift_hours(starts: Reals, shares: Reals, clear_sky: Reals, summer_time: Mask) -> float:
    """How much later the output is centred, against the clear sky's, while the zone has summer time."""

    def lateness(part: Mask) -> float:
        part = part & ~np.isnan(shares)
        turns = np.exp(2j * np.pi * starts[part] / DAY_SECONDS)
        return float(np.angle((shares[part] @ turns) * np.conj(clear_sky[part] @ turns)) * 12 / np.pi)

    enough = min(summer_time.sum(), (~summer_time).sum()) * (starts[1] - starts[0]) > 20 * DAY_SECONDS
    return lateness(summer_time) - lateness(~summer_time) if enough else 0.0
