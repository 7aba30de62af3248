"""What generators and grid-forming batteries share: droop lines over their range."""

from collections.abc import Collection
from dataclasses import dataclass

from config.devices.points import Setpoint, SiteLimits, Values
from config.errors import SettingError


@dataclass(frozen=True)
class DroopUnit:
    name: str
    bus: int
    min_kw: float
    max_kw: float
    min_kvar: float
    max_kvar: float
    frequency_droop_pct: float
    voltage_droop_pct: float

    def hz_per_kw(self, nominal_hz: float) -> float:
        return self.frequency_droop_pct / 100 * nominal_hz / self.max_kw

    @property
    def pu_per_kvar(self) -> float:
        return self.voltage_droop_pct / 100 / self.max_kvar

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
