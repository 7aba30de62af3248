"""The steps that a plan looks ahead."""

from datetime import timedelta
from typing import Self

from pydantic import Field, model_validator

from config.errors import SettingError
from config.settings import Settings

MAX_STEPS = 1000


class LongerSteps(Settings):
    step_minutes: int = Field(ge=1, le=1440)
    steps: int = Field(ge=1, le=MAX_STEPS)


class Horizon(Settings):
    step_minutes: int = Field(ge=1, le=1440)
    steps: int = Field(ge=1, le=MAX_STEPS)
    firm_steps: int = Field(ge=0)
    later: list[LongerSteps] = Field(default=[], max_length=10)

    @property
    def step(self) -> timedelta:
        return timedelta(minutes=self.step_minutes)

    @property
    def lengths_minutes(self) -> list[int]:
        later = [part.step_minutes for part in self.later for _ in range(part.steps)]
        return [self.step_minutes] * self.steps + later

    @model_validator(mode="after")
    def _check(self) -> Self:
        for i, part in enumerate(self.later):
            if part.step_minutes % self.step_minutes:
                raise SettingError(("later", i, "step_minutes"), f"must be a multiple of {self.step_minutes}")
        if len(self.lengths_minutes) > MAX_STEPS:
            raise SettingError(("later",), f"more than the limit of {MAX_STEPS} steps in all")
        return self
