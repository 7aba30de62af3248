"""What happens to the simulated site from outside: load, sun and grid outages."""

from dataclasses import dataclass
from datetime import datetime

from adapters.clock import start_of_step
from adapters.forecasts.forecast_file import Forecast
from adapters.simulator.weather import Sun
from optimizer.problem import Step


@dataclass(frozen=True)
class Conditions:
    load_kw: float
    sun_share: float
    import_price: float
    export_price: float
    grid_live: bool


class World:
    """Load and prices are those of the site's forecast file. Outages are those of `[simulation]` alone."""

    def __init__(self, forecast: Forecast, sun: Sun) -> None:
        self._forecast, self._sun, self._site = forecast, sun, forecast.site
        self._step: Step | None = None
        self._sun_share = 0.0

    def at(self, moment: datetime) -> Conditions:
        """Moments are asked for in order."""
        site, start = self._site, start_of_step(moment, self._site.horizon.step)
        if self._step is None or self._step.time != start:
            self._step = self._forecast.step(start, site.horizon.step_minutes)
            self._sun_share = self._sun.share(self._step)
        live = not any(outage.covers(moment, site.zone) for outage in site.simulation.outages)
        step = self._step
        return Conditions(step.load_kw, self._sun_share, step.import_price, step.export_price, live)
