"""The site file, format 1."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from config.devices.battery import Battery
from config.devices.device import Device
from config.devices.flexible_load import FlexibleLoad
from config.devices.generator import Generator
from config.devices.grid import Grid
from config.devices.load import Load
from config.devices.meter import Meter
from config.devices.pv import Pv
from config.devices.tap_changer import TapChanger
from config.errors import KeyPath, SettingError
from config.modbus import Link
from config.network import Network
from config.series import ZoneName
from config.settings import FileName, Name, Positive, Settings
from config.site.access import Http, Scada, Token
from config.site.control import Control
from config.site.horizon import Horizon
from config.site.outage import Outage
from config.site.providers import PRICES, ForecastSettings, Provider
from config.site.tariff import Tariff
from config.site.weather import USUAL_WEATHER, Location, Weather

MAX_PROVIDERS = 20
MAX_DEVICES_OF_A_KIND = 200


class FileReference(Settings):
    file: FileName


class Frequency(Settings):
    nominal_hz: Positive
    min_hz: Positive
    max_hz: Positive

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_order("min_hz", "nominal_hz")
        self.require_order("nominal_hz", "max_hz")
        return self


class Margins(Settings):
    """Room for the errors of the load forecast and of the model."""

    voltage_pu: float = Field(default=0.0, ge=0, le=0.1)
    # Of the load. It stays free below the import limit, or in an island's forming units.
    reserve_pct: float = Field(default=0.0, ge=0, le=100)


class Readiness(Settings):
    """The site could lose the grid in any firm step, and carry its critical load for so long."""

    hours: float = Field(ge=0, le=1000)


class Simulation(Settings):
    seed: int = Field(default=0, ge=0)
    pv_file: FileName | None = None
    # The true loads and prices, in the form of a forecast file. Without it they are those of [forecast].
    truth_file: FileName | None = None
    outages: list[Outage] = Field(default=[], max_length=1000)
    # The devices on these links exist. The simulator reads them, and puts what they do into its physics.
    real_links: list[str] = Field(default_factory=list)


class Site(Settings):
    format: Literal[1] = 1
    name: Name
    timezone: ZoneName
    network: FileReference
    horizon: Horizon
    frequency: Frequency
    weather: Weather = USUAL_WEATHER
    grid: Grid
    generators: list[Generator] = Field(default=[], alias="generator", max_length=MAX_DEVICES_OF_A_KIND)
    pvs: list[Pv] = Field(default=[], alias="pv", max_length=MAX_DEVICES_OF_A_KIND)
    tap_changers: list[TapChanger] = Field(default=[], alias="tap_changer", max_length=MAX_DEVICES_OF_A_KIND)
    meters: list[Meter] = Field(default=[], alias="meter", max_length=MAX_DEVICES_OF_A_KIND)
    batteries: list[Battery] = Field(default=[], alias="battery", max_length=MAX_DEVICES_OF_A_KIND)
    loads: list[Load] = Field(default=[], alias="load", max_length=MAX_DEVICES_OF_A_KIND)
    flexible_loads: list[FlexibleLoad] = Field(default=[], alias="flexible_load", max_length=MAX_DEVICES_OF_A_KIND)
    tariff: Tariff = Tariff()
    margins: Margins = Margins()
    ready_to_island: Readiness | None = None
    planned_islands: list[Outage] = Field(default=[], alias="planned_island", max_length=1000)
    links: list[Link] = Field(default=[], alias="link", max_length=MAX_DEVICES_OF_A_KIND)
    forecast: ForecastSettings = ForecastSettings()
    providers: list[Provider] = Field(default=[], alias="provider", max_length=MAX_PROVIDERS)
    location: Location | None = None
    control: Control = Control()
    http: Http = Http()
    tokens: list[Token] = Field(default=[], alias="token", max_length=1000)
    scada: Scada | None = None
    simulation: Simulation = Simulation()

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def devices(self) -> list[Device]:
        return [device for _, device in self.devices_by_key()]

    @property
    def pv_kw(self) -> float:
        return sum(pv.rated_kw for pv in self.pvs)

    @property
    def load_columns(self) -> list[str]:
        """The names of the loads that are forecast."""
        return ["load_kw", *(load.column for load in self.loads if not load.share_of_bus)]

    @property
    def can_shed(self) -> bool:
        return any(load.sheddable for load in self.loads)

    @property
    def dispatchable_kw(self) -> float:
        return sum(unit.max_kw for unit in self.generators) + sum(battery.max_kw for battery in self.batteries)

    def plans_island(self, start: datetime, minutes: int) -> bool:
        return any(island.overlaps(start, timedelta(minutes=minutes), self.zone) for island in self.planned_islands)

    def devices_by_key(self) -> Iterator[tuple[KeyPath, Device]]:
        yield ("grid",), self.grid
        tables: dict[str, Sequence[Device]] = {
            "generator": self.generators,
            "pv": self.pvs,
            "tap_changer": self.tap_changers,
            "battery": self.batteries,
            "load": self.loads,
            "flexible_load": self.flexible_loads,
            "meter": self.meters,
        }
        for table, devices in tables.items():
            for i, device in enumerate(devices):
                yield (table, i), device

    def check_against(self, network: Network) -> None:
        for key, device in self.devices_by_key():
            try:
                device.check_place(network)
            except SettingError as error:
                raise SettingError(key + error.path, str(error)) from None
        for i, load in enumerate(self.loads):
            if sum(other.share_of_bus or 0 for other in self.loads[: i + 1] if other.bus == load.bus) > 1 + 1e-9:
                raise SettingError(("load", i, "share_of_bus"), f"the shares of bus {load.bus} add up to more than 1")
        if narrow := [bus.number for bus in network.buses if 0 < bus.max_pu - bus.min_pu < 2 * self.margins.voltage_pu]:
            raise SettingError(("margins", "voltage_pu"), f"leaves no voltage band at bus {narrow[0]}")

    @model_validator(mode="after")
    def _check(self) -> Self:
        devices = list(self.devices_by_key())
        wired = [((*key, "modbus"), device.modbus) for key, device in devices if device.modbus]
        _require_unique([((*key, "name"), f"the name {device.name!r}") for key, device in devices])
        _require_unique([(("link", i, "name"), f"the name {k.name!r}") for i, k in enumerate(self.links)])
        _require_unique([(("link", i), k.place) for i, k in enumerate(self.links) if k.port])
        _require_unique([((*key, "unit"), f"unit {at.unit} of link {at.link!r}") for key, at in wired])
        _require_unique(
            [
                (("tap_changer", i, "from_bus"), f"branch {tap.from_bus}-{tap.to_bus}")
                for i, tap in enumerate(self.tap_changers)
            ]
        )
        for key, address in wired:
            if address.link not in {link.name for link in self.links}:
                raise SettingError((*key, "link"), f"no [[link]] is named {address.link!r}")
        for name in self.simulation.real_links:
            if name not in {link.name for link in self.links}:
                raise SettingError(("simulation", "real_links"), f"no [[link]] is named {name!r}")
        _require_unique(
            [(("battery", i, "balancing"), "balancing") for i, b in enumerate(self.batteries) if b.balancing]
        )
        self._check_providers()
        for part in ("name", "sha256"):
            _require_unique([(("token", i, part), f"{getattr(t, part)!r}") for i, t in enumerate(self.tokens)])
        for name in (self.scada and self.scada.devices) or ():
            if name not in {"-", *(device.name for _, device in devices)}:
                raise SettingError(("scada", "devices"), f'the site has no {name!r}; "-" keeps a block empty')
        return self

    def _check_providers(self) -> None:
        _require_unique([(("provider", i, "name"), f"the name {p.name!r}") for i, p in enumerate(self.providers)])
        known = [*self.load_columns, *["pv_kw"] * bool(self.pvs), *PRICES]
        for i, provider in enumerate(self.providers):
            if provider.quantities[0] not in known:
                cause = f"the site has no {provider.quantities[0]}; it has {', '.join(known)}, and price for both"
                raise SettingError(("provider", i, "gives"), cause)
            if provider.kind in ("open-meteo", "forecast-solar") and self.location is None:
                raise SettingError(("provider", i, "kind"), "needs the site's [location]")
            if provider.kind == "modbus" and provider.link not in {link.name for link in self.links}:
                raise SettingError(("provider", i, "link"), f"no [[link]] is named {provider.link!r}")


def _require_unique(claims: list[tuple[KeyPath, str]]) -> None:
    taken = set()
    for key, claim in claims:
        if claim in taken:
            raise SettingError(key, f"{claim} is used twice")
        taken.add(claim)
