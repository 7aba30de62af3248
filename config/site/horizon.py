"""The steps that a plan looks ahead."""

import math
from datetime import datetime, timedelta
from typing import Any, Self

from pydantic import Field, model_validator

from config.errors import SettingError
from config.settings import Settings

MAX_STEPS = 1000
USUAL_STEP_MINUTES = 15
# How far ahead stored energy is valued, and at least how far beyond the horizon.
OUTLOOK_MINUTES, BEYOND_MINUTES = 24 * 60, 12 * 60


class LongerSteps(Settings):
    step_minutes: int = Field(ge=1, le=1440)
    steps: int = Field(ge=1, le=MAX_STEPS)


class Horizon(Settings):
    step_minutes: int = Field(default=USUAL_STEP_MINUTES, ge=1, le=1440)
    steps: int = Field(ge=1, le=MAX_STEPS)
    firm_steps: int = Field(default=1, ge=0)
    later: list[LongerSteps] = Field(default=[], max_length=10)

    @property
    def step(self) -> timedelta:
        return timedelta(minutes=self.step_minutes)

    @property
    def lengths_minutes(self) -> list[int]:
        later = [part.step_minutes for part in self.later for _ in range(part.steps)]
        return [self.step_minutes] * self.steps + later

    def minutes_beyond(self, local_start: datetime) -> list[int]:
        """The steps over which stored energy is valued. They are hours of the clock, as tariffs' periods are."""
        hour, covered = self.step_minutes * math.ceil(60 / self.step_minutes), sum(self.lengths_minutes)
        steps_to_the_hour = -(60 * local_start.hour + local_start.minute + covered) % hour // self.step_minutes
        to_the_hour = [steps_to_the_hour * self.step_minutes] if steps_to_the_hour else []
        return to_the_hour + [hour] * math.ceil(max(OUTLOOK_MINUTES - covered, BEYOND_MINUTES) / hour)

    @model_validator(mode="before")
    @classmethod
    def _a_day_by_default(cls, given: Any) -> Any:
        """Two hours of base steps, and then hours, or as near to them as base steps come."""
        if not isinstance(given, dict) or "steps" in given:
            return given
        minutes = given.get("step_minutes", USUAL_STEP_MINUTES)
        if not isinstance(minutes, int) or minutes < 1:
            return given
        steps, longer_minutes = math.ceil(120 / minutes), minutes * math.ceil(60 / minutes)
        longer_steps = math.ceil((1440 - steps * minutes) / longer_minutes)
        later = [{"step_minutes": longer_minutes, "steps": longer_steps}] if longer_steps > 0 else []
        return {"steps": steps, "later": later} | given

    @model_validator(mode="after")
    def _check(self) -> Self:
        for i, part in enumerate(self.later):
            if part.step_minutes % self.step_minutes:
                raise SettingError(("later", i, "step_minutes"), f"must be a multiple of {self.step_minutes}")
        if len(self.lengths_minutes) > MAX_STEPS:
            raise SettingError(("later",), f"more than the limit of {MAX_STEPS} steps in all")
        return self
