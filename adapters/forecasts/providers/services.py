"""What to ask each web service, and how to read its reply: as kW, or as a price per kWh."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from adapters.forecasts.providers.errors import ProviderError
from adapters.forecasts.providers.json_lists import read_lists
from adapters.forecasts.wind import HIGH_M, LOW_M, turbine_kw
from adapters.series.series import Series
from config.series import Timing, Unit
from config.site.providers import Provider
from config.site.site import Site
from config.site.weather import Location, SiteLocation
from optimizer.arrays import Reals

WIND_SPEEDS = (f"wind_speed_{LOW_M}m", f"wind_speed_{HIGH_M}m")


@dataclass(frozen=True)
class Request:
    url: str
    query: dict[str, Any] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)


def ask_open_meteo(provider: Provider, site: Site, key: str, now: datetime) -> Request:
    location, host = _location(site), "customer-api.open-meteo.com" if key else "api.open-meteo.com"
    query = {"latitude": location.latitude, "longitude": location.longitude, "timeformat": "unixtime"}
    query |= {"minutely_15": "shortwave_radiation,diffuse_radiation", "forecast_days": 3}
    if provider.quantities[0] in site.renewable_columns:
        query |= {"minutely_15": ",".join(WIND_SPEEDS), "wind_speed_unit": "ms"}
    return Request(f"{provider.url or f'https://{host}'}/v1/forecast", query | ({"apikey": key} if key else {}))


def read_open_meteo(provider: Provider, site: Site, reply: Any) -> Series:
    """Radiation is the mean over the interval before its time, unless its name ends in _instant. Wind is instant."""
    from adapters.forecasts.clear_sky import Light  # pvlib takes over a second to import

    block, location = reply.get("minutely_15") or reply["hourly"], _location(site)
    # Its local times all have the one offset, even across a change of the clocks.
    zone = timezone(timedelta(seconds=reply["utc_offset_seconds"]))
    stamps = np.array([_seconds(at, zone) if isinstance(at, str) else at for at in block["time"]], float)
    if turbine := site.renewable_columns.get(provider.quantities[0]):
        units = reply.get("minutely_15_units") or reply["hourly_units"]
        if other := {units[name] for name in WIND_SPEEDS} - {"m/s"}:
            raise ProviderError(f"the wind speed is in {other.pop()}, and not in m/s as was asked")
        kw = turbine_kw(turbine, *(np.array(block[name], float) for name in WIND_SPEEDS))
        return _between(stamps, (kw[:-1] + kw[1:]) / 2)
    suffix = "" if "shortwave_radiation" in block else "_instant"
    horizontal, diffuse = (np.array(block[f"{part}_radiation{suffix}"], float) for part in ("shortwave", "diffuse"))
    at = stamps if suffix else stamps - (stamps[1] - stamps[0]) / 2
    light = Light.clear(location, at).with_clouds(horizontal, diffuse)
    kw = np.sum([light.shares(plane) * rated_kw for plane, rated_kw in _planes(provider, site).items()], axis=0)
    return _between(stamps, (kw[:-1] + kw[1:]) / 2) if suffix else Series.stamped(stamps, kw, marks_ends=True)


def ask_forecast_solar(provider: Provider, site: Site, key: str, now: datetime) -> Request:
    ((at, rated_kw),) = _planes(provider, site).items()
    account = f"/{quote(key, safe='')}" if key else ""
    # Its azimuth is 0 to the south.
    plane = f"{at.latitude:.4f}/{at.longitude:.4f}/{at.tilt_deg:.0f}/{at.azimuth_deg - 180:z.0f}/{rated_kw:g}"
    return Request(f"{provider.url or 'https://api.forecast.solar'}{account}/estimate/{plane}", {"time": "iso8601"})


def read_forecast_solar(provider: Provider, site: Site, reply: Any) -> Series:
    """Each energy is that since the time before. Sunrise and sunset are times of their own."""
    energies, zone = reply["result"]["watt_hours_period"], ZoneInfo(reply["message"]["info"]["timezone"])
    stamps = np.array([_seconds(at, zone) for at in energies])
    return _between(stamps, np.array(list(energies.values()), float)[1:] * 3.6 / np.diff(stamps))


def ask_solcast(provider: Provider, site: Site, key: str, now: datetime) -> Request:
    url = f"{provider.url or 'https://api.solcast.com.au'}/rooftop_sites/{provider.resource_id}/forecasts"
    return Request(url, {"format": "json", "hours": 72}, {"Authorization": f"Bearer {key}"})


def read_solcast(provider: Provider, site: Site, reply: Any) -> Series:
    rows = sorted(
        (_seconds(row["period_end"], UTC), pd.Timedelta(row["period"]).total_seconds(), row["pv_estimate"])
        for row in reply["forecasts"]
        if row["pv_estimate"] is not None
    )
    ends, seconds, kw = np.array(rows, float).T
    return Series(ends - seconds, ends, kw)


def ask_energy_charts(provider: Provider, site: Site, key: str, now: datetime) -> Request:
    today, day = now.astimezone(site.zone).date(), timedelta(days=1)
    query = {"bzn": provider.zone, "start": f"{today - day}", "end": f"{today + day}"}
    return Request(f"{provider.url or 'https://api.energy-charts.info'}/price", query)


def read_energy_charts(provider: Provider, site: Site, reply: Any) -> Series:
    prices = np.array(reply["price"], float) * Unit.named(reply["unit"]).factor
    return Series.stamped(np.array(reply["unix_seconds"], float), prices)


def ask_json(provider: Provider, site: Site, key: str, now: datetime) -> Request:
    today = now.astimezone(site.zone).date()
    url = provider.url.replace("{today}", f"{today}").replace("{tomorrow}", f"{today + timedelta(days=1)}")
    headers = {name: value.replace("{key}", key) for name, value in provider.headers.items()}
    return Request(url.replace("{key}", quote(key, safe="")), headers=headers)


def read_json(provider: Provider, site: Site, reply: Any) -> Series:
    return read_lists(provider, timing_of(provider, site), reply)


Ask = Callable[[Provider, Site, str, datetime], Request]
Read = Callable[[Provider, Site, Any], Series]
SERVICES: dict[str, tuple[Ask, Read]] = {
    "open-meteo": (ask_open_meteo, read_open_meteo),
    "forecast-solar": (ask_forecast_solar, read_forecast_solar),
    "solcast": (ask_solcast, read_solcast),
    "energy-charts": (ask_energy_charts, read_energy_charts),
    "json": (ask_json, read_json),
}


def timing_of(provider: Provider, site: Site) -> Timing:
    return Timing(ZoneInfo(provider.timezone or site.timezone), provider.stamp, provider.date_order)


def _planes(provider: Provider, site: Site) -> dict[Location, float]:
    return site.planes(site.arrays_in(provider.quantities[0]))


def _location(site: Site) -> SiteLocation:
    assert site.location is not None
    return site.location


def _seconds(text: str, zone: tzinfo) -> float:
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()


def _between(stamps: Reals, values: Reals) -> Series:
    known = ~np.isnan(values)
    return Series(stamps[:-1][known], stamps[1:][known], values[known])
