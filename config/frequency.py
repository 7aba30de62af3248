"""The band that an island's frequency must keep to."""

from typing import Self

from pydantic import Field, model_validator

from config.settings import Positive, Settings

# To either side of nominal: 49 to 51 Hz, or 58.8 to 61.2.
USUAL_BAND = 0.02


class Frequency(Settings):
    nominal_hz: Positive
    min_hz: Positive = Field(default_factory=lambda given: (1 - USUAL_BAND) * given["nominal_hz"])
    max_hz: Positive = Field(default_factory=lambda given: (1 + USUAL_BAND) * given["nominal_hz"])

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_order("min_hz", "nominal_hz")
        self.require_order("nominal_hz", "max_hz")
        return self
