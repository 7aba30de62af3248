"""A time during which the grid breaker is open."""

from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from config.settings import Settings


class Outage(Settings):
    """Every day from a time of day, or once from a date and time."""

    start: time | datetime
    minutes: float = Field(gt=0, le=525600)

    @field_validator("start", mode="before")
    @classmethod
    def _check_start(cls, start: Any) -> Any:
        if isinstance(start, time | datetime):
            return start
        for kind in (time, datetime) if isinstance(start, str) and ":" in start else ():
            with suppress(ValueError):
                return kind.fromisoformat(start)
        raise ValueError(
            f'should be a time of day such as "13:00", or a date and time as in "2026-07-09T13:00", not {start!r}'
        )

    def overlaps(self, moment: datetime, length: timedelta, zone: ZoneInfo) -> bool:
        if isinstance(self.start, datetime):
            starts = [self.start if self.start.tzinfo else self.start.replace(tzinfo=zone)]
        else:
            today = moment.astimezone(zone).date()
            starts = [datetime.combine(today + timedelta(days=days), self.start, zone) for days in (-1, 0, 1)]
        since = (moment - start.astimezone(UTC) for start in starts)
        return any(-length < elapsed < timedelta(minutes=self.minutes) or not elapsed for elapsed in since)
