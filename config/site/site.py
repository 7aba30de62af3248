"""The site file, format 1."""

from collections.abc import Collection, Iterable, Iterator
from datetime import datetime, timedelta
from typing import Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from config.devices.battery import Battery
from config.devices.breaker import Breaker
from config.devices.capacitor import Capacitor
from config.devices.curtailable import Curtailable
from config.devices.device import BusDevice, Device
from config.devices.flexible_load import FlexibleLoad
from config.devices.fuel_tank import FuelTank
from config.devices.generator import Generator
from config.devices.grid import Grid
from config.devices.load import Load
from config.devices.meter import Meter
from config.devices.points import Points, SiteLimits
from config.devices.pv import Pv
from config.devices.relay import Switchgear
from config.devices.renewable import Renewable
from config.devices.tap_changer import TapChanger
from config.devices.utility_orders import UtilityOrders
from config.errors import KeyPath
from config.frequency import Frequency
from config.modbus import Link
from config.network import Network, one_bus
from config.series import ZoneName
from config.settings import FileName, Name, NonNegative, Settings
from config.site.access import Http, Scada, Token
from config.site.checks import check_site
from config.site.control import Control
from config.site.horizon import Horizon
from config.site.outage import Outage
from config.site.providers import PRICES, ForecastSettings, Provider
from config.site.tariff import Tariff
from config.site.transitions import Transitions
from config.site.weather import USUAL_WEATHER, Location, SiteLocation, Weather

MAX_PROVIDERS = 20
MAX_DEVICES_OF_A_KIND = 200


class FileReference(Settings):
    file: FileName
    # The voltage band of every bus, in place of the file's own.
    min_pu: float | None = Field(default=None, ge=0.5, le=1.5)
    max_pu: float | None = Field(default=None, ge=0.5, le=1.5)


class Margins(Settings):
    """Room for the errors of the load forecast and of the model."""

    voltage_pu: float = Field(default=0.0, ge=0, le=0.1)
    # Of the load. It stays free below the import limit, or in an island's forming units.
    reserve_pct: float = Field(default=0.0, ge=0, le=100)
    # On top of that, as for the largest motor.
    reserve_kw: NonNegative = 0.0
    # In an island, a battery counts only for the reserve that it could give for so long.
    reserve_minutes: float = Field(default=0.0, ge=0, le=1440)

    def reserve_of(self, load_kw: float) -> float:
        return self.reserve_kw + self.reserve_pct / 100 * load_kw


class Readiness(Settings):
    """The site could lose the grid in any firm step, and carry its critical load for so long."""

    hours: float = Field(ge=0, le=1000)


class Simulation(Settings):
    seed: int = Field(default=0, ge=0)
    pv_file: FileName | None = None
    # The true loads and prices, in the form of a forecast file. Without it they are those of [forecast].
    truth_file: FileName | None = None
    outages: list[Outage] = Field(default=[], max_length=1000)
    # Load and sun move from one step's value to the next. Otherwise they hold through a step, and then jump.
    smooth: bool = False
    # Each bus's load wanders around its true value, with this standard deviation.
    load_error_pct: float = Field(default=0.0, ge=0, le=30)
    # Taps and generators start where an operator would have left them. Otherwise they start at rest.
    warm_start: bool = False
    # The devices on these links exist. The simulator reads them, and puts what they do into its physics.
    real_links: list[str] = Field(default_factory=list)


def _tables_of(kind: type[Device]) -> Any:
    return Field(default=[], alias=kind.kind, max_length=MAX_DEVICES_OF_A_KIND)


class Site(Settings):
    format: Literal[1] = 1
    name: Name
    timezone: ZoneName
    network: FileReference | None = None
    horizon: Horizon = Horizon.model_validate({})
    frequency: Frequency
    weather: Weather = USUAL_WEATHER
    # The registry: a line for each kind of device. The SCADA map's blocks follow this order, so add at the end.
    grids: list[Grid] = _tables_of(Grid)
    generators: list[Generator] = _tables_of(Generator)
    pvs: list[Pv] = _tables_of(Pv)
    tap_changers: list[TapChanger] = _tables_of(TapChanger)
    batteries: list[Battery] = _tables_of(Battery)
    loads: list[Load] = _tables_of(Load)
    flexible_loads: list[FlexibleLoad] = _tables_of(FlexibleLoad)
    meters: list[Meter] = _tables_of(Meter)
    renewables: list[Renewable] = _tables_of(Renewable)
    capacitors: list[Capacitor] = _tables_of(Capacitor)
    fuel_tanks: list[FuelTank] = _tables_of(FuelTank)
    utility_orders: list[UtilityOrders] = Field(default=[], max_length=1)
    breakers: list[Breaker] = _tables_of(Breaker)

    tariff: Tariff = Tariff()
    margins: Margins = Margins()
    ready_to_island: Readiness | None = None
    transitions: Transitions = Transitions()
    planned_islands: list[Outage] = Field(default=[], alias="planned_island", max_length=1000)
    links: list[Link] = Field(default=[], alias="link", max_length=MAX_DEVICES_OF_A_KIND)
    forecast: ForecastSettings = ForecastSettings()
    providers: list[Provider] = Field(default=[], alias="provider", max_length=MAX_PROVIDERS)
    location: SiteLocation | None = None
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
    def max_import_kw(self) -> float:
        return sum(grid.max_import_kw for grid in self.grids)

    @property
    def max_export_kw(self) -> float:
        return sum(grid.max_export_kw for grid in self.grids)

    @property
    def operated(self) -> list[Switchgear]:
        """The breakers that the daemon may open and close, with those of the connections first."""
        return [device for device in (*self.grids, *self.breakers) if device.may_operate]

    @property
    def operated_grids(self) -> list[Grid]:
        return [grid for grid in self.grids if grid.may_operate]

    @property
    def dividing_breakers(self) -> list[Breaker]:
        """Those that divide the network when they are open. One that sheds a load counts as that load's own."""
        shedding = {load.shed_by for load in self.loads}
        return [breaker for breaker in self.breakers if breaker.name not in shedding]

    @property
    def ties(self) -> frozenset[str]:
        return frozenset(breaker.name for breaker in self.breakers if breaker.is_tie)

    def with_their_loads(self, names: frozenset[str]) -> frozenset[str]:
        """With the loads that any breaker among them sheds."""
        return names.union(load.name for load in self.loads if load.shed_by in names)

    def ends_of(self, names: Collection[str]) -> list[frozenset[int]]:
        return [breaker.ends for breaker in self.breakers if breaker.name in names]

    @property
    def exchange_name(self) -> str:
        """What an operator's limit on the whole import or export is a pin of."""
        return self.grids[0].name if len(self.grids) == 1 else Grid.kind

    @property
    def source_buses(self) -> list[int]:
        """Those from which the network is fed: each connection's, or that of an off-grid site's first source."""
        return [grid.bus for grid in self.grids] or [source.bus for source in (*self.batteries, *self.generators)][:1]

    @property
    def usual_voltage_pu(self) -> float:
        return self.grids[0].voltage_pu if self.grids else 1.0

    @property
    def price_columns(self) -> tuple[str, ...]:
        return PRICES if self.grids else ()

    @property
    def curtailables(self) -> list[Curtailable]:
        return [*self.pvs, *self.renewables]

    @property
    def curtailable_kw(self) -> float:
        return sum(unit.rated_kw for unit in self.curtailables)

    @property
    def renewable_columns(self) -> dict[str, Renewable]:
        return {unit.column: unit for unit in self.renewables}

    @property
    def load_columns(self) -> list[str]:
        """The names of the loads that are forecast."""
        return ["load_kw", *(load.column for load in self.loads if not load.share_of_bus)]

    @property
    def has_own_loads(self) -> bool:
        """Beside those of its network."""
        return bool(self.loads or self.flexible_loads)

    @property
    def producers(self) -> list[BusDevice]:
        return [*self.generators, *self.curtailables]

    @property
    def dispatchable_kw(self) -> float:
        return sum(unit.max_kw for unit in self.generators) + sum(battery.max_kw for battery in self.batteries)

    @property
    def own_bus(self) -> Network:
        """In place of a network file. Its nominal load serves only as a scale, and until a load has been measured."""
        size_kw = max(self.dispatchable_kw, self.curtailable_kw) or self.max_import_kw or 1.0
        return one_bus(size_kw / 2)

    def arrays_in(self, quantity: str) -> list[Pv]:
        """Those whose power a forecast of this name gives."""
        if quantity == "pv_kw":
            return self.pvs
        return [pv for pv in self.pvs if pv.column == quantity and quantity not in self.load_columns]

    def planes(self, arrays: Iterable[Pv]) -> dict[Location, float]:
        """The rated kW that faces each way. Empty for a site that does not say where it is."""
        rated_kw: dict[Location, float] = {}
        for pv in arrays:
            if self.location:
                plane = self.location.of(pv)
                rated_kw[plane] = rated_kw.get(plane, 0.0) + pv.rated_kw
        return rated_kw

    def plans_island(self, start: datetime, minutes: int) -> bool:
        return any(island.overlaps(start, timedelta(minutes=minutes), self.zone) for island in self.planned_islands)

    def devices_by_key(self) -> Iterator[tuple[KeyPath, Device]]:
        for field, kind in KINDS.items():
            yield from (((kind.kind, i), device) for i, device in enumerate(getattr(self, field)))

    def with_devices(self, changed: Iterable[Device]) -> Self:
        """Each takes the place of the device of its name."""
        by_name = {device.name: device for device in changed}
        return self.model_copy(update={f: [by_name.get(d.name, d) for d in getattr(self, f)] for f in KINDS})

    def within(self, part: Network) -> Self:
        """With only the devices of one part of its network. A tank goes with its generators, orders with a grid."""
        devices = {field: [device for device in getattr(self, field) if device.lies_in(part)] for field in KINDS}
        tanks = [tank for tank in self.fuel_tanks if self.drawing_on(tank)[0].lies_in(part)]
        orders = self.utility_orders if self.grids and self.grids[0].lies_in(part) else []
        return self.model_copy(update=devices | {"fuel_tanks": tanks, "utility_orders": orders})

    def drawing_on(self, tank: FuelTank) -> list[Generator]:
        return [u for u in self.generators if u.name in tank.generators or (u.fuel_curve and not tank.generators)]

    def points(self, network: Network) -> dict[str, Points]:
        supply_kw = (
            max(self.max_import_kw, self.max_export_kw) if self.grids else self.dispatchable_kw + self.curtailable_kw
        )
        most_kw = max(3 * network.nominal_load_kw, 1.5 * supply_kw)
        limits = SiteLimits(network, self.frequency, most_kw)
        return {device.name: device.points(limits) for device in self.devices}

    @field_validator("grids", "utility_orders", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        return [given] if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_site(self)
        return self


# Each kind of device, by the site's field that holds it.
KINDS: dict[str, type[Device]] = {
    name: kind
    for name, field in Site.model_fields.items()
    for kind in get_args(field.annotation)
    if isinstance(kind, type) and issubclass(kind, Device)
}
