"""What a backtest replays, and a sweep file, format 1."""

from contextlib import suppress
from datetime import date
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field

from config.series import DateOrder, DecimalMark, Stamp, Unit, ZoneName
from config.settings import FileName, NonNegative, Settings
from config.site.outage import Outage
from config.site.site import Site

Strategy = Literal[
    "markov", "deterministic", "copperplate", "rules", "foresight", "no_control", "load_following", "cycle_charging"
]
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
# They differ from `rules` only in an island, so only an off-grid site gets them unasked.
OFF_GRID: tuple[Strategy, ...] = ("load_following", "cycle_charging")
UNPLANNED: tuple[Strategy, ...] = ("rules", "no_control", *OFF_GRID)
Values = Annotated[list[bool | int | float | str], Field(min_length=1)]
PV_FORECAST = "pv_forecast_kw"
MAX_DAYS, MAX_RUNS = 3660, 10_000


def _unit_of(kinds: tuple[str, ...], examples: str) -> AfterValidator:
    def check(name: str) -> str:
        with suppress(ValueError):
            if Unit.named(name).kind in kinds:
                return name
        raise ValueError(f"should be a unit such as {examples}, not {name!r}")

    return AfterValidator(check)


def _dotted(table: object) -> object:
    """TOML reads a key with dots and no quotes as tables in tables."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, object] = {}
    for key, value in table.items():
        inner = _dotted(value)
        flat |= {f"{key}.{rest}": v for rest, v in inner.items()} if isinstance(inner, dict) else {key: value}
    return flat


class Case(Settings):
    """A site with its measurements."""

    site: FileName
    history: FileName
    prices: FileName | None = None
    price_column: str | None = None
    price_unit: Annotated[str, _unit_of(("price",), "EUR/MWh or ct/kWh")] | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    # Of the history.
    load_column: str = "load_kw"
    pv_column: str = "pv_kw"
    # What was forecast for the PV on the day before. By default PV_FORECAST, if the history has it.
    pv_forecast_column: str | None = None
    # By default, the one that the file states for each column, or else kW.
    unit: Annotated[str, _unit_of(("power", "energy"), "W, kW or kWh")] | None = None
    stamp: Stamp | None = None
    counter: bool = False
    where: dict[str, str | list[str]] = Field(default_factory=dict)
    # By default, the site's.
    timezone: ZoneName | None = None
    ignore_offsets: bool = False
    load_scale: NonNegative = 1.0
    pv_scale: NonNegative = 1.0
    # Of every battery, when the first day begins.
    start_soc: float | None = Field(default=None, ge=0, le=1)


class Sweep(Settings):
    """Every case is run in every period, with every combination of the settings."""

    format: Literal[1] = 1
    cases: list[Case] = Field(alias="case", min_length=1, max_length=100)
    # Local to each site.
    starts: list[Annotated[date, Field(strict=False, ge=date(1971, 1, 1), le=date(2180, 1, 1))]] = Field(min_length=1)
    days: int = Field(ge=1, le=MAX_DAYS)
    strategies: list[Strategy] | None = Field(default=None, min_length=1)
    # None of them is announced. Each number of random ones is another variant.
    outages: list[Outage] = Field(default=[], max_length=1000)
    random_outages: list[Annotated[int, Field(ge=0, le=1000)]] = Field(default=[0], min_length=1)
    seed: int = Field(default=0, ge=0)
    # From a key of the site file, such as battery.NAME.capacity_kwh, to its values.
    vary: Annotated[dict[str, Values], BeforeValidator(_dotted)] = Field(default_factory=dict)

    def strategies_for(self, site: Site) -> list[Strategy]:
        usual = (name for name in STRATEGIES if not (site.grids and name in OFF_GRID))
        return list(dict.fromkeys(self.strategies or usual))
