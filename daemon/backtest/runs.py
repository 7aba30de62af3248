"""Turns a sweep into runs, each of which holds all that a worker on another machine needs."""

import hashlib
import logging
import random
from collections.abc import Iterator, Mapping, Sized
from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from adapters.files.document import Document
from adapters.files.site_file import SiteFiles, read_site, site_from
from config.errors import InputError
from config.site.backtest import MAX_RUNS, PV_FORECAST, STRATEGIES, Strategy, Sweep
from config.site.checks import NO_GRID
from config.site.outage import Outage
from config.site.providers import ForecastSettings, Provider
from daemon.backtest.doubts import doubts
from daemon.backtest.record import Record, Recordings
from daemon.runtime.assembly import require_runnable

log = logging.getLogger(__name__)

# A random outage lasts between these, with each doubling as likely as the next.
OUTAGE_MINUTES = (30, 480)
Window = tuple[datetime, datetime]


@dataclass(frozen=True)
class Variant:
    """What its strategies share."""

    site: str
    start: date
    days: int
    settings: Mapping[str, object]
    outages: tuple[Window, ...]
    start_soc: float | None


@dataclass(frozen=True)
class Run:
    variant: Variant
    strategy: Strategy
    files: SiteFiles
    record: Record

    def midnight(self, day: int) -> datetime:
        return _midnight(self.variant.start, day, self.files)

    @property
    def key(self) -> str:
        """The same for the same inputs and the same code."""
        settings = f"{_code_digest()}{self.variant}{self.strategy}{self.files.site}{self.files.network}"
        return hashlib.sha256(b"".join([settings.encode(), *map(bytes, self.record.values.values())])).hexdigest()


@cache
def _code_digest() -> str:
    """A checkout changes between releases, and days from before and after must not be mixed."""
    root = Path(__file__).parents[2]
    paths = (
        path for package in ("adapters", "config", "daemon", "optimizer") for path in (root / package).rglob("*.py")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()


def runs_of(sweep: Sweep, folder: Path, source: Path | str) -> list[Run]:
    """Raises InputError before anything is run. `source` is what the sweep came from."""
    strategies = sweep.strategies or STRATEGIES
    lists: tuple[Sized, ...] = (sweep.cases, sweep.starts, sweep.random_outages, strategies, *sweep.vary.values())
    if (count := prod(map(len, lists))) > MAX_RUNS:
        raise InputError(source, "", f"makes {count} runs, more than the limit of {MAX_RUNS}")
    runs: list[Run] = []
    for number, case in enumerate(sweep.cases, 1):
        base = read_site(folder / case.site)
        if not base.site.grids and (sweep.outages or any(sweep.random_outages)):
            raise base.error(("grid",), f"{NO_GRID}, so it can have no outage")
        recordings = Recordings(case, folder, base)
        for values in product(*sweep.vary.values()):
            settings = dict(zip(sweep.vary, values, strict=True))
            varied = _varied(base.document, settings, source) if settings else base
            files = _for_replay(varied, recordings.has_pv_forecast)
            settings = {"case": number, **settings} if len(sweep.cases) > 1 else settings
            for start in sweep.starts:
                span = _midnight(start, 0, files), _midnight(start, sweep.days, files)
                record = recordings.record(files.site, *span)
                for count in sweep.random_outages:
                    outages = [*_scheduled(sweep.outages, span, files), *_drawn(count, sweep.seed, span)]
                    variant = Variant(case.site, start, sweep.days, settings, tuple(sorted(outages)), case.start_soc)
                    runs += [Run(variant, strategy, files, record) for strategy in sweep.strategies_for(files.site)]
        for doubt in doubts(runs[-1].record, runs[-1].files.site):
            log.warning("%s: %s", folder / case.site, doubt)
    for outage in sweep.outages:
        if not any(any(_scheduled([outage], (r.midnight(0), r.midnight(sweep.days)), r.files)) for r in runs):
            raise InputError(source, f"the outage at {outage.start}", "does not begin in the days that are replayed")
    return runs


def _midnight(start: date, day: int, files: SiteFiles) -> datetime:
    return datetime.combine(start + timedelta(days=day), time(), files.site.zone).astimezone(UTC)


def _varied(document: Document, settings: Mapping[str, object], source: Path | str) -> SiteFiles:
    content = deepcopy(document.content)
    for key, value in settings.items():
        table, _, rest = key.partition(".")
        name, _, setting = rest.rpartition(".")
        found: Any = content.setdefault(table, {})
        if isinstance(found, list):
            named = {entry.get("name"): entry for entry in found}
            if name and name not in named:
                raise InputError(source, f"vary, {key}", f"no {table} is named {name}; there are {list(named)}")
            found = named.get(name)
        elif name:
            found = None
        if not isinstance(found, dict) or not setting:
            cause = f"should be TABLE.KEY, or TABLE.NAME.KEY for one of the devices of {document.path.name}"
            raise InputError(source, f"vary, {key}", cause)
        found[setting] = value
    try:
        return site_from(replace(document, content=content))
    except InputError as error:
        raise InputError(source, f"vary, with {dict(settings)}", str(error)) from None


def _for_replay(files: SiteFiles, has_pv_forecast: bool) -> SiteFiles:
    """In control, with no source of forecasts but the record's. The breaker moves with the outages."""
    require_runnable(files)
    site = files.site
    if site.pvs and site.location is None:
        raise files.error(("location",), "a backtest of a site with PV needs this table")
    hourly: dict[str, Any] = {"kind": "file", "file": "-", "column": "-", "every_minutes": 60.0}
    providers = [Provider(name="price", unit="x/kWh", gives="price", **hourly)]
    providers += [Provider(name=PV_FORECAST, unit="kW", gives="pv_kw", **hourly)] * has_pv_forecast
    return files.changed(
        control=site.control.model_copy(update={"mode": "control", "watchdog_seconds": 3600}),
        forecast=ForecastSettings(assumed_price=site.forecast.assumed_price),
        providers=providers,
        grids=[grid.model_copy(update={"may_operate": False}) for grid in site.grids],
        breakers=[breaker.model_copy(update={"may_operate": False}) for breaker in site.breakers],
        loads=[load.model_copy(update={"shed_by": None}) for load in site.loads],
        utility_orders=[],
        simulation=type(site.simulation)(),
    )


def _scheduled(outages: list[Outage], span: Window, files: SiteFiles) -> Iterator[Window]:
    zone, days = files.site.zone, range(round((span[1] - span[0]) / timedelta(days=1)))
    for outage in outages:
        if isinstance(outage.start, datetime):
            starts = [outage.start.replace(tzinfo=outage.start.tzinfo or zone)]
            if not span[0] <= starts[0] < span[1]:
                continue
        else:
            starts = [
                datetime.combine(span[0].astimezone(zone).date() + timedelta(day), outage.start, zone) for day in days
            ]
        yield from (
            (start.astimezone(UTC), start.astimezone(UTC) + timedelta(minutes=outage.minutes)) for start in starts
        )


def _drawn(count: int, seed: int, span: Window) -> Iterator[Window]:
    draw, (shortest, longest) = random.Random(f"{seed} {span[0]}"), OUTAGE_MINUTES
    for _ in range(count):
        start = span[0] + timedelta(minutes=draw.randrange((span[1] - span[0]) // timedelta(minutes=1)))
        yield start, start + timedelta(minutes=round(shortest * (longest / shortest) ** draw.random()))
