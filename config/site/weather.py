"""The sun at a site: where its arrays are, and the Markov chain of their output."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from config.devices.pv import ORIENTATION, Azimuth, Pv, Tilt
from config.errors import SettingError
from config.settings import Settings

MAX_PV_STATES = 15
HIGHEST_INDEX = 3.0
Index = Annotated[float, Field(ge=0, le=HIGHEST_INDEX)]


class Weather(Settings):
    """The Markov chain of PV output, as a share of clear-sky output."""

    levels: list[Annotated[float, Field(ge=0, le=2)]] = Field(min_length=1, max_length=MAX_PV_STATES)
    transitions: list[list[Annotated[float, Field(ge=0, le=1)]]]
    # From each state, the least and the most that the next step may bring.
    ranges: list[Annotated[list[Index], Field(min_length=2, max_length=2)]] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        states = len(self.levels)
        for key, rows in (("transitions", self.transitions), ("ranges", self.ranges)):
            if rows is not None and len(rows) != states:
                raise SettingError((key,), f"has {len(rows)} rows for {states} levels")
        for i, row in enumerate(self.transitions):
            if len(row) != states:
                raise SettingError(("transitions", i), f"the row has {len(row)} entries for {states} levels")
            if abs(sum(row) - 1) > 1e-6:
                raise SettingError(("transitions", i), f"the row {row} must sum to 1, not {sum(row):.7g}")
        for i, (low, high) in enumerate(self.ranges or ()):
            if low > high:
                raise SettingError(("ranges", i), f"{low:g} is above {high:g}")
        return self


# For a site with no history, in steps of 15 minutes. Rounded from fits to arrays in Colorado and Switzerland.
USUAL_WEATHER = Weather(
    levels=[0.2, 0.57, 0.93], transitions=[[0.86, 0.12, 0.02], [0.15, 0.66, 0.19], [0.01, 0.09, 0.90]]
)


class SiteLocation(Settings):
    """Where the site is, and which way its PV arrays face unless they say otherwise."""

    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    altitude_m: float = Field(default=0.0, ge=-500, le=9000)
    tilt_deg: Tilt | None = None
    azimuth_deg: Azimuth | None = None
    # Heat, wiring and the inverter: the output at 1000 W/m2 on the array, as a share of its rating.
    performance_ratio: float = Field(default=0.85, gt=0, le=5)

    def of(self, pv: Pv) -> "Location":
        own = pv.model_dump(include=set(ORIENTATION), exclude_none=True)
        return Location(**self.model_dump() | own)


class Location(SiteLocation):
    """Of one array."""

    tilt_deg: Tilt
    azimuth_deg: Azimuth
