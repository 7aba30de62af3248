"""The plant at the start of a plan."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime


@dataclass(frozen=True)
class GeneratorState:
    on: bool
    kw: float
    # How long it has been running, or stopped.
    minutes_in_state: float = math.inf
    # How long ago a unit that is not yet on line was told to start.
    minutes_starting: float = 0.0
    kvar: float = 0.0
    starts_in_last_day: int = 0


@dataclass(frozen=True)
class LoadState:
    served: bool = True
    minutes_in_state: float = math.inf


@dataclass(frozen=True)
class Pin:
    value: float
    until: datetime


@dataclass(frozen=True)
class PlantState:
    """The plant as last measured."""

    pv_state: int
    generators: Mapping[str, GeneratorState]
    taps: Mapping[str, int]
    # Devices that take no commands. A plan must leave them as they are.
    held: frozenset[str] = frozenset()
    # For a tap changer that is short of them, how many more changes it may make.
    tap_changes_left: Mapping[str, int] = field(default_factory=dict)
    # Each battery's state of charge.
    batteries: Mapping[str, float] = field(default_factory=dict)
    loads: Mapping[str, LoadState] = field(default_factory=dict)
    # What each flexible load has had in the window that is open now.
    delivered_kwh: Mapping[str, float] = field(default_factory=dict)
    # The highest import of this billing period.
    peak_kw: float = 0.0
    # What an operator has fixed, by device and setpoint. The grid's are max_import_kw and max_export_kw.
    pins: Mapping[tuple[str, str], Pin] = field(default_factory=dict)
    # Inverters that are to give nothing.
    switched_off: frozenset[str] = frozenset()
