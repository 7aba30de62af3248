"""PV output under a clear sky, as a share of the rating."""

from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pvlib.irradiance import get_total_irradiance
from pvlib.location import Location as Place

from config.site import Location

# Heat, wiring and the inverter: the output at 1000 W/m2 on the array, as a share of its rating.
PERFORMANCE_RATIO = 0.85


def clear_sky_share(location: Location, start: datetime, minutes: int) -> float:
    """The mean over a period of at most a day."""
    start = start.astimezone(UTC)
    first, day = 60 * start.hour + start.minute, start.date()
    both_days = np.concatenate([_by_minute(location, day), _by_minute(location, day + timedelta(days=1))])
    return float(both_days[first : first + minutes].mean())


@lru_cache(maxsize=16)
def _by_minute(location: Location, day: date) -> NDArray[np.float64]:
    midnight = datetime.combine(day, time(), UTC)
    times = pd.date_range(midnight + timedelta(seconds=30), periods=1440, freq="min")
    place = Place(location.latitude, location.longitude, altitude=location.altitude_m)
    sun = place.get_solarposition(times)
    sky = place.get_clearsky(times, solar_position=sun)
    on_array = get_total_irradiance(
        location.tilt_deg,
        location.azimuth_deg,
        sun["apparent_zenith"],
        sun["azimuth"],
        dni=sky["dni"],
        ghi=sky["ghi"],
        dhi=sky["dhi"],
    )
    share: NDArray[np.float64] = on_array["poa_global"].fillna(0).to_numpy() * PERFORMANCE_RATIO / 1000
    return np.clip(share, 0, 1)
