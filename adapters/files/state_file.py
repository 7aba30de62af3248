"""The state file of `microgridd plan`: the plant as last measured."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from adapters.files.document import Document
from config.settings import NonNegative, Number, Settings
from config.site.site import Site
from optimizer.state import GeneratorState, LoadState, PlantState

# Lax, so that a program which writes 2.0 for 2 is understood.
Whole = Annotated[int, Field(strict=False, ge=-1000, le=1000)]


class _Generator(Settings):
    on: bool = Field(strict=False)
    kw: Number
    minutes_in_state: NonNegative = math.inf
    minutes_starting: NonNegative = 0.0
    starts_in_last_day: int = Field(default=0, ge=0)


class _Battery(Settings):
    soc: float = Field(ge=0, le=1)


class _Load(Settings):
    served: bool = Field(strict=False)
    minutes_in_state: NonNegative = math.inf


class _FlexibleLoad(Settings):
    delivered_kwh: NonNegative


class _State(Settings):
    format: Literal[1] = 1
    pv_state: Whole
    generators: dict[str, _Generator] = Field(default_factory=dict)
    taps: dict[str, Whole] = Field(default_factory=dict)
    batteries: dict[str, _Battery] = Field(default_factory=dict)
    loads: dict[str, _Load] = Field(default_factory=dict)
    flexible_loads: dict[str, _FlexibleLoad] = Field(default_factory=dict)
    peak_kw: NonNegative = 0.0


def read_state(path: Path, site: Site) -> PlantState:
    document = Document.from_json(path)
    state = document.parse(_State)
    if not 0 <= state.pv_state < len(site.weather.levels):
        raise document.error(("pv_state",), f"the site's PV states are 0 to {len(site.weather.levels) - 1}")
    for table, devices, required in (
        ("generators", site.generators, True),
        ("taps", site.tap_changers, True),
        ("batteries", site.batteries, True),
        ("loads", site.loads, False),
        ("flexible_loads", site.flexible_loads, False),
    ):
        _check_names(document, table, getattr(state, table), [device.name for device in devices], required)
    return PlantState(
        pv_state=state.pv_state,
        generators={name: GeneratorState(**vars(unit)) for name, unit in state.generators.items()},
        taps=state.taps,
        batteries={name: battery.soc for name, battery in state.batteries.items()},
        loads={name: LoadState(**vars(load)) for name, load in state.loads.items()},
        delivered_kwh={name: load.delivered_kwh for name, load in state.flexible_loads.items()},
        peak_kw=state.peak_kw,
    )


def _check_names(document: Document, table: str, given: Collection[str], known: list[str], required: bool) -> None:
    for name in given:
        if name not in known:
            raise document.error((table, name), f"not in the site, which has {', '.join(known) or 'none'}")
    for name in known:
        if required and name not in given:
            raise document.error((table, name), "missing: every generator, tap and battery needs its state")
