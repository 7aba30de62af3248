"""What every table of a settings file has in common."""

from datetime import time
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from config.errors import SettingError

# Far above any micro-grid, and low enough that the solver's arithmetic stays sound.
LARGEST_NUMBER = 1e9

Number = Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Positive = Annotated[float, Field(gt=0, le=LARGEST_NUMBER)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST_NUMBER)]
Name = Annotated[str, Field(min_length=1, max_length=100)]
FileName = Annotated[str, Field(min_length=1, max_length=1000)]


def _time_of_day(given: Any) -> time:
    try:
        clock = given if isinstance(given, time) else time.fromisoformat("00:00" if given == "24:00" else given)
    except (TypeError, ValueError):
        clock = None
    if clock is None or clock.tzinfo:
        raise ValueError(f'should be a local time of day such as "17:30", not {given!r}')
    return clock


LocalTime = Annotated[time, BeforeValidator(_time_of_day)]


class Settings(BaseModel):
    """Frozen and strict: an unknown key or a quoted number is an error, never a default."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    def require_order(self, low: str, high: str) -> None:
        if getattr(self, low) > getattr(self, high):
            raise SettingError((low,), f"{getattr(self, low):g} is above {high} ({getattr(self, high):g})")
