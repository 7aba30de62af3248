"""The band that an island's frequency must keep to."""

from typing import Self

from pydantic import model_validator

from config.settings import Positive, Settings


class Frequency(Settings):
    nominal_hz: Positive
    min_hz: Positive
    max_hz: Positive

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_order("min_hz", "nominal_hz")
        self.require_order("nominal_hz", "max_hz")
        return self
