"""The world around a simulated site."""

from datetime import UTC, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from config.settings import FileName, Settings


class Outage(Settings):
    """The grid breaker is open: every day from a time of day, or once from a date and time."""

    start: time | datetime
    minutes: float = Field(gt=0, le=525600)

    @field_validator("start", mode="before")
    @classmethod
    def _check_start(cls, start: Any) -> Any:
        if not isinstance(start, time | datetime):
            raise ValueError("must be a time of day (13:00:00) or a date and time, without quotes")
        return start

    def covers(self, moment: datetime, zone: ZoneInfo) -> bool:
        if isinstance(self.start, datetime):
            starts = [self.start if self.start.tzinfo else self.start.replace(tzinfo=zone)]
        else:
            today = moment.astimezone(zone).date()
            starts = [datetime.combine(day, self.start, zone) for day in (today, today - timedelta(days=1))]
        length = timedelta(minutes=self.minutes)
        return any(timedelta() <= moment - start.astimezone(UTC) < length for start in starts)


class Simulation(Settings):
    seed: int = Field(default=0, ge=0)
    pv_file: FileName | None = None
    outages: list[Outage] = Field(default=[], max_length=1000)
    # The devices on these links exist. The simulator reads them, and puts what they do into its physics.
    real_links: list[str] = Field(default_factory=list)
