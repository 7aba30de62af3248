"""A load that needs an energy by a deadline each day, such as an EV charger. It draws no kvar."""

from collections.abc import Iterator
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from config.devices.device import BusDevice
from config.settings import LocalTime, NonNegative, Positive


class FlexibleLoad(BusDevice):
    measurements = ("load_kw",)
    setpoints = ("limit_kw",)

    max_kw: Positive
    energy_kwh: NonNegative
    available_from: LocalTime
    deadline: LocalTime
    shortfall_cost_per_kwh: Positive

    def windows(self, start: datetime, end: datetime, zone: ZoneInfo) -> Iterator[tuple[datetime, datetime]]:
        """Those that overlap the period, in UTC. A deadline that is not later in the day is on the next one."""

        def at(day: datetime, clock: time) -> datetime:
            return datetime.combine(day.date(), clock, zone).astimezone(UTC)

        day = start.astimezone(zone) - timedelta(days=1)
        while (opens := at(day, self.available_from)) <= end:
            closes = at(day + timedelta(days=self.deadline <= self.available_from), self.deadline)
            if closes > start:
                yield opens, closes
            day += timedelta(days=1)
