"""A point is one value that a device measures or is told. Maps, clamps, pins, checks and screens follow from it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from config.frequency import Frequency
from config.network import Bus, Network

# By the points' names.
Values = Mapping[str, float]
# What the solver's tolerance may take from a value at its limit.
ROUNDING = 1e-3
# To a relay. Each acts when it is written, and is never held.
OPEN, CLOSE, RESET = ORDERS = "open_order", "close_order", "reset_order"


@dataclass(frozen=True)
class Measurement:
    """Its range is generous: what a healthy device could show on a bad day."""

    name: str
    # Empty for a state or a position, which is a whole number.
    unit: str
    low: float
    high: float
    optional: bool = False
    # What it is taken to be on a device that does not have it.
    assumed: float | None = None
    # Devices are known to show nonsense here, so a value outside the range is left out of the reading.
    unreliable: bool = False

    @property
    def dispensable(self) -> bool:
        """Whether a reading is good without it. A state that a map names, such as a breaker's, must be known."""
        return self.optional and bool(self.unit)

    def believed(self, value: float | None) -> float | None:
        if self.unreliable and value is not None and not self.low <= value <= self.high:
            return None
        return value


@dataclass(frozen=True)
class Setpoint:
    """Nothing outside its range is ever written."""

    name: str
    # Empty for a state or a position, which is a whole number.
    unit: str
    low: float
    high: float
    optional: bool = False
    # The device takes 0, or at least this much.
    least: float = 0.0
    # The figure in a plan that it is set to. None if the dispatch works it out.
    planned: str | None = None
    pinnable: bool = False
    # While the device is out of service.
    at_rest: float | None = None
    # When control ends, unless the device's map has a release of its own.
    released: float | None = None
    # What the device holds of it is reported among the measurements.
    reported: bool = False

    def clamped(self, value: float) -> float:
        if self.least and value < self.least * (1 - ROUNDING):
            return 0.0
        return min(max(value, self.least or self.low), self.high)


@dataclass(frozen=True)
class Points:
    """Of one device. Its setpoints are written in this order."""

    measurements: Mapping[str, Measurement]
    setpoints: Mapping[str, Setpoint]

    def reported(self, read: Mapping[str, float | None]) -> dict[str, float]:
        """The part of what was read from the device that makes its reading."""
        values = {name: point.believed(read.get(name, point.assumed)) for name, point in self.measurements.items()}
        values |= {name: read.get(name) for name, point in self.setpoints.items() if point.reported}
        declared: dict[str, Measurement | Setpoint] = {**self.measurements, **self.setpoints}
        return {name: v if declared[name].unit else round(v) for name, v in values.items() if v is not None}

    def steered_by(self, taken: Collection[str]) -> bool:
        """Whether a device that takes only these setpoints can be planned. If not, plans leave it as it is."""
        steering = (name for name, point in self.setpoints.items() if point.unit != "kvar" and name != RESET)
        return any(name in taken for name in steering)

    @property
    def pinnable(self) -> dict[str, Setpoint]:
        return {name: setpoint for name, setpoint in self.setpoints.items() if setpoint.pinnable}


@dataclass(frozen=True)
class SiteLimits:
    """What a point's range may depend on, beside its own device."""

    network: Network
    frequency: Frequency
    # More than any feeder of the site carries.
    most_kw: float

    def bus(self, number: int) -> Bus:
        return self.network.buses[self.network.bus_index[number]]

    def bus_measurements(self) -> list[Measurement]:
        nominal_hz = self.frequency.nominal_hz
        return [
            Measurement("vm_pu", "pu", 0.8, 1.2, optional=True),
            Measurement("hz", "Hz", 0.9 * nominal_hz, 1.1 * nominal_hz, optional=True),
        ]


def injected_kva(values: Values) -> complex:
    """Into the network. Reactive power that is not measured counts for nothing."""
    if "kw" in values:
        return complex(values["kw"], values.get("kvar", 0))
    return -complex(values.get("load_kw", 0), values.get("load_kvar", 0))
