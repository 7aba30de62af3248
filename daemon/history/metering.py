"""Sums of measured power: the billing period's peak, and what each flexible load has had."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime

from adapters.clock import start_of_step
from adapters.field.snapshot import Snapshot
from config.site.site import Site


@dataclass(frozen=True)
class Delivery:
    window_opened: datetime
    kwh: float


@dataclass(frozen=True)
class Metering:
    """Each poll's power is taken to have held since the one before, unless that is over a watchdog's time ago."""

    time: datetime | None = None
    billing_period: date | None = None
    # The highest mean import of any step of the period, counting the present step so far.
    peak_kw: float = 0.0
    step_kwh: float = 0.0
    deliveries: Mapping[str, Delivery] = field(default_factory=dict)

    def after(self, site: Site, snapshot: Snapshot) -> "Metering":
        if not (site.tariff.demand_charge_per_kw or site.flexible_loads):
            return self
        now, step, before = snapshot.time, site.horizon.step, self.time or snapshot.time
        seconds = (now - before).total_seconds()
        hours = seconds / 3600 if 0 < seconds <= site.control.watchdog_seconds else 0.0
        step_kwh = self.step_kwh + hours * sum(max(grid["kw"], 0) for grid in snapshot.good(site.grids).values())
        peak_kw = max(self.peak_kw, step_kwh * 60 / site.horizon.step_minutes)
        period = site.tariff.billing_period(now.astimezone(site.zone))
        # Only a later period clears the peak, so that a clock set back cannot.
        later = self.billing_period is None or period > self.billing_period
        deliveries, readings = {}, snapshot.good(site.flexible_loads)
        for load in site.flexible_loads:
            for opened, _ in load.windows(now, now, site.zone):
                known = self.deliveries.get(load.name)
                kwh = known.kwh if known and known.window_opened == opened else 0.0
                deliveries[load.name] = Delivery(
                    opened, kwh + hours * (readings[load.name]["load_kw"] if load.name in readings else 0)
                )
        return replace(
            self,
            time=now,
            billing_period=period if later else self.billing_period,
            peak_kw=0.0 if later else peak_kw,
            step_kwh=step_kwh if start_of_step(now, step) == start_of_step(before, step) else 0.0,
            deliveries=deliveries,
        )
