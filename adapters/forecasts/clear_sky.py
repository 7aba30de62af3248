"""PV output from the sun's place and its light, as a share of the rating. Times are seconds since 1970."""

from dataclasses import dataclass, fields, replace
from functools import lru_cache

import numpy as np
import pandas as pd
from pvlib.irradiance import get_total_irradiance
from pvlib.location import Location as Place

from config.site.weather import Location, SiteLocation
from optimizer.arrays import Mask, Reals

DAY_MINUTES = 1440
# Nearer to the horizon, dividing by the sun's height makes a beam out of noise.
LOWEST_SUN_DEG = 5


@dataclass(frozen=True)
class Light:
    """In degrees and W/m2."""

    zenith: Reals
    azimuth: Reals
    beam: Reals
    horizontal: Reals
    diffuse: Reals

    @classmethod
    def clear(cls, location: SiteLocation, seconds: Reals) -> "Light":
        times = pd.to_datetime(seconds, unit="s", utc=True)
        place = Place(location.latitude, location.longitude, altitude=location.altitude_m)
        sun = place.get_solarposition(times)
        sky = place.get_clearsky(times, solar_position=sun).fillna(0)
        return cls(
            *(c.to_numpy() for c in (sun["apparent_zenith"], sun["azimuth"], sky["dni"], sky["ghi"], sky["dhi"]))
        )

    def with_clouds(self, horizontal: Reals, diffuse: Reals) -> "Light":
        height = np.cos(np.radians(np.minimum(self.zenith, 90 - LOWEST_SUN_DEG)))
        return replace(self, beam=np.maximum(horizontal - diffuse, 0) / height, horizontal=horizontal, diffuse=diffuse)

    def where(self, kept: Mask) -> "Light":
        return Light(*(getattr(self, field.name)[kept] for field in fields(self)))

    def shares(self, array: Location) -> Reals:
        on_array = get_total_irradiance(
            array.tilt_deg, array.azimuth_deg, self.zenith, self.azimuth, self.beam, self.horizontal, self.diffuse
        )
        shares: Reals = np.clip(on_array["poa_global"] * array.performance_ratio / 1000, 0, 1)
        return shares


def clear_sky_shares(location: Location, edges: Reals) -> Reals:
    """The mean between each edge and the next, to the minute."""
    minutes = (edges // 60).astype(int)
    days = range(minutes[0] // DAY_MINUTES, minutes[-1] // DAY_MINUTES + 1)
    shares, minutes = np.concatenate([_by_minute(location, day) for day in days]), minutes - days[0] * DAY_MINUTES
    means: Reals = np.add.reduceat(shares, minutes)[:-1] / np.diff(minutes)
    return means


@lru_cache(maxsize=1024)
def _by_minute(location: Location, day: int) -> Reals:
    place = SiteLocation(latitude=location.latitude, longitude=location.longitude, altitude_m=location.altitude_m)
    return _light(place, day).shares(location)


@lru_cache(maxsize=64)
def _light(place: SiteLocation, day: int) -> Light:
    return Light.clear(place, 60.0 * (day * DAY_MINUTES + np.arange(DAY_MINUTES)) + 30)
