"""How the daemon runs a site."""

from typing import Literal, Self

from pydantic import Field, model_validator

from config.errors import SettingError
from config.settings import FileName, Settings


class Control(Settings):
    mode: Literal["advisory", "control"] = "advisory"
    # An operator may switch an advisory site to control.
    allow_control: bool = False
    poll_seconds: float = Field(default=2.0, ge=0.1, le=60)
    solve_deadline_seconds: float = Field(default=120.0, gt=0, le=3600)
    database: FileName = "microgridd.db"
    history_days: int = Field(default=90, ge=1, le=36500)
    # How long a SunSpec inverter, or a simulated device, waits for the controller before it goes its own way.
    watchdog_seconds: int = Field(default=60, ge=5, le=3600)
    # How long a unit that tripped or failed to start, or a stuck tap, is left alone.
    retry_minutes: float = Field(default=30.0, ge=0.1, le=1e6)
    # For how much longer an outage that nobody announced is taken to last, at every cycle. Or the whole horizon.
    outage_hours: float | None = Field(default=None, gt=0, le=10_000)

    @property
    def may_write(self) -> bool:
        return self.mode == "control" or self.allow_control

    @property
    def stale_seconds(self) -> float:
        """A poll that is older says nothing of the present."""
        return max(5 * self.poll_seconds, self.watchdog_seconds / 2)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if 2 * self.poll_seconds > self.watchdog_seconds:
            raise SettingError(("poll_seconds",), f"must be at most half of watchdog_seconds ({self.watchdog_seconds})")
        return self
