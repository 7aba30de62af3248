"""What the grid's energy and power cost."""

from datetime import date, datetime, time
from typing import Annotated, Literal

from pydantic import Field

from config.settings import LocalTime, NonNegative, Number, Settings


class Period(Settings):
    """Local times at which its prices, or its export limit, apply. It may run past midnight."""

    months: list[Annotated[int, Field(ge=1, le=12)]] = Field(default=list(range(1, 13)), min_length=1)
    days: Literal["all", "weekdays", "weekends"] = "all"
    start: LocalTime = time()
    end: LocalTime = time()
    import_price: Number | None = None
    export_price: Number | None = None
    import_markup: Number | None = None
    export_markup: Number | None = None
    max_export_kw: NonNegative | None = None

    def covers(self, local: datetime) -> bool:
        clock = local.time()
        within = self.start <= clock < self.end if self.start < self.end else not self.end <= clock < self.start
        return (
            within
            and local.month in self.months
            and self.days in ("all", ("weekdays", "weekends")[local.weekday() > 4])
        )


class Tariff(Settings):
    # For each thing that periods set, the first that covers the moment wins.
    periods: list[Period] = Field(default=[], alias="period", max_length=200)
    # Where no period sets a price: this one, or else the forecast's times the factor, plus the mark-up.
    import_price: Number | None = None
    export_price: Number | None = None
    import_factor: Number = 1.0
    import_markup: Number = 0.0
    export_factor: Number = 1.0
    export_markup: Number = 0.0
    # On the billing period's highest import, as a mean over a step.
    demand_charge_per_kw: NonNegative = 0.0
    billing_day: int = Field(default=1, ge=1, le=28)
    # A peak that every period reaches anyway. Shaving below it would be wasted.
    expected_peak_kw: NonNegative = 0.0

    def setting(self, name: str, local: datetime) -> float | None:
        """Of the keys that a period may set."""
        values = (getattr(period, name) for period in self.periods if period.covers(local))
        return next((value for value in values if value is not None), getattr(self, name, None))

    def billing_period(self, local: datetime) -> date:
        """Its first day."""
        year, month = divmod(12 * local.year + local.month - 1 - (local.day < self.billing_day), 12)
        return date(year, month + 1, self.billing_day)
