"""The state file of `microgridd plan`: the plant as last measured."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from adapters.files.document import Document
from config.settings import NonNegative, Number, Settings
from config.site import Site
from optimizer.problem import GeneratorState, PlantState

# Lax, so that a program which writes 2.0 for 2 is understood.
Whole = Annotated[int, Field(strict=False, ge=-1000, le=1000)]


class _Generator(Settings):
    on: bool = Field(strict=False)
    kw: Number
    minutes_in_state: NonNegative = math.inf
    minutes_starting: NonNegative = 0.0


class _State(Settings):
    format: Literal[1] = 1
    pv_state: Whole
    generators: dict[str, _Generator] = Field(default_factory=dict)
    taps: dict[str, Whole] = Field(default_factory=dict)


def read_state(path: Path, site: Site) -> PlantState:
    document = Document.from_json(path)
    state = document.parse(_State)
    if not 0 <= state.pv_state < len(site.weather.levels):
        raise document.error(("pv_state",), f"the site's PV states are 0 to {len(site.weather.levels) - 1}")
    _require_same_names(document, "generators", state.generators, [unit.name for unit in site.generators])
    _require_same_names(document, "taps", state.taps, [tap.name for tap in site.tap_changers])
    generators = {name: GeneratorState(**vars(unit)) for name, unit in state.generators.items()}
    return PlantState(state.pv_state, generators, state.taps)


def _require_same_names(document: Document, table: str, given: Collection[str], known: list[str]) -> None:
    for name in given:
        if name not in known:
            raise document.error((table, name), f"not in the site, which has {', '.join(known) or 'none'}")
    for name in known:
        if name not in given:
            raise document.error((table, name), "missing: every device of the site needs its state")
