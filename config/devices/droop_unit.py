"""What generators and grid-forming batteries share: droop lines over their range."""

from collections.abc import Collection
from dataclasses import dataclass

from config.devices.points import Setpoint, SiteLimits, Values
from config.errors import SettingError

# A power flow takes a droop of 0 for one of this many per cent.
STIFF_PCT = 0.001
DROOP_POINTS = ("ref_hz", "ref_pu", "no_load_hz", "no_load_pu")


@dataclass(frozen=True)
class DroopUnit:
    name: str
    bus: int
    min_kw: float
    max_kw: float
    min_kvar: float
    max_kvar: float
    frequency_droop_pct: float
    # None if its kvar do not answer the voltage.
    voltage_droop_pct: float | None

    @property
    def isochronous(self) -> bool:
        """It holds an island's frequency, and follows `ref_kw` while connected."""
        return self.frequency_droop_pct == 0

    @property
    def holds_voltage(self) -> bool:
        """It holds its voltage in an island, and follows `ref_kvar` while connected."""
        return self.voltage_droop_pct == 0

    def answers_voltage(self, islanded: bool) -> bool:
        return islanded if self.holds_voltage else self.voltage_droop_pct is not None

    def hz_per_kw(self, nominal_hz: float) -> float:
        return self.frequency_droop_pct / 100 * nominal_hz / self.max_kw

    def kw_per_hz(self, nominal_hz: float) -> float:
        return 100 * self.max_kw / ((self.frequency_droop_pct or STIFF_PCT) * nominal_hz)

    @property
    def pu_per_kvar(self) -> float:
        return self.voltage_droop_pct / 100 / self.max_kvar if self.voltage_droop_pct else 0.0

    @property
    def kvar_per_pu(self) -> float:
        """While it answers the voltage."""
        return 100 * self.max_kvar / (self.voltage_droop_pct or STIFF_PCT)

    def no_load_references(self, references: Values, nominal_hz: float) -> dict[str, float]:
        """The same droop lines, given by where they cross zero output."""
        return {
            "no_load_hz": references["ref_hz"] + self.hz_per_kw(nominal_hz) * references["ref_kw"],
            "no_load_pu": references["ref_pu"] + self.pu_per_kvar * references["ref_kvar"],
        }

    def no_load_setpoints(self, limits: SiteLimits) -> list[Setpoint]:
        band, bus = limits.frequency, limits.bus(self.bus)
        lowest = {"ref_hz": band.min_hz, "ref_kw": self.min_kw, "ref_pu": bus.min_pu, "ref_kvar": self.min_kvar}
        highest = {"ref_hz": band.max_hz, "ref_kw": self.max_kw, "ref_pu": bus.max_pu, "ref_kvar": self.max_kvar}
        low, high = (self.no_load_references(end, band.nominal_hz) for end in (lowest, highest))
        units = {"no_load_hz": "Hz", "no_load_pu": "pu"}
        return [Setpoint(name, unit, low[name], high[name], optional=True) for name, unit in units.items()]


def reference_setpoints(limits: SiteLimits, bus_number: int) -> list[Setpoint]:
    """The frequency and the voltage at which a unit gives its ref_kw and ref_kvar."""
    band, bus = limits.frequency, limits.bus(bus_number)
    return [
        Setpoint("ref_hz", "Hz", band.min_hz, band.max_hz, optional=True, planned="ref_hz"),
        Setpoint("ref_pu", "pu", bus.min_pu, bus.max_pu, optional=True, planned="ref_pu"),
    ]


def require_one_form(names: Collection[str]) -> None:
    for reference, at_no_load in (("ref_hz", "no_load_hz"), ("ref_pu", "no_load_pu")):
        if reference in names and at_no_load in names:
            raise SettingError(("points", at_no_load), f"give this or {reference}, not both")
