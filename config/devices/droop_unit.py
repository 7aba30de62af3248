"""What generators and grid-forming batteries share: droop lines over their range."""

from dataclasses import dataclass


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
