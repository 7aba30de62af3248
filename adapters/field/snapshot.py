"""The plant at one poll. Field names are the measurements' names in a register map."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Generic, Literal, TypeVar

Values = TypeVar("Values", covariant=True)
Quality = Literal["good", "no_answer", "refused", "not_available", "frozen"]


@dataclass(frozen=True)
class Reading(Generic[Values]):
    time: datetime
    quality: Quality
    # None unless the quality is good: a missing reading is never zero.
    values: Values | None
    problem: str = ""
    # The device is being run from its own panel.
    local: bool = False


@dataclass(frozen=True)
class GridValues:
    closed: bool
    kw: float
    kvar: float
    vm_pu: float
    hz: float


@dataclass(frozen=True)
class GeneratorValues:
    running: bool
    kw: float
    kvar: float
    # Whether it has been told to run.
    run: bool


@dataclass(frozen=True)
class PvValues:
    kw: float
    kvar: float
    limit_kw: float


@dataclass(frozen=True)
class TapValues:
    position: int


@dataclass(frozen=True)
class BatteryValues:
    kw: float
    kvar: float
    soc: float


@dataclass(frozen=True)
class LoadValues:
    load_kw: float
    load_kvar: float
    # A load that cannot be shed has no breaker to read.
    closed: bool = True


@dataclass(frozen=True)
class FlexibleValues:
    load_kw: float


@dataclass(frozen=True)
class MeterValues:
    load_kw: float
    load_kvar: float
    vm_pu: float
    hz: float


@dataclass(frozen=True)
class Snapshot:
    time: datetime
    readings: Mapping[str, Reading[Any]]

    def good(self, kind: type[Values]) -> dict[str, Values]:
        """The good readings of one kind of device, by name."""
        return {name: r.values for name, r in self.readings.items() if isinstance(r.values, kind)}

    @property
    def grid(self) -> GridValues | None:
        return next(iter(self.good(GridValues).values()), None)
