"""When a provider is asked, and for how long its answer serves."""

import math
from dataclasses import dataclass

from config.site.providers import KINDS, PRICES, Provider
from config.site.site import Site

# A published price stays true, while a forecast of the weather goes stale.
WEATHER_HOURS = 12


@dataclass(frozen=True)
class Schedule:
    # Between two requests, whatever came of the first.
    least_pause_seconds: float
    pause_seconds: float
    max_age_seconds: float

    @classmethod
    def of(cls, provider: Provider, site: Site) -> "Schedule":
        """Providers that ask one service with one key share its quota evenly."""
        sharing = [provider, *(other for other in site.providers if provider.shares_quota_with(other))]
        least = len(sharing) * max(each.least_pause_seconds for each in sharing)
        pause = max(60 * (provider.every_minutes or KINDS[provider.kind].every_minutes), least)
        lasts = provider.quantities[0] in (*PRICES, *site.load_columns)
        return cls(least, pause, 3600 * (provider.max_age_hours or (math.inf if lasts else WEATHER_HOURS)))
