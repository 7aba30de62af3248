"""The simulated devices. Each acts on its own registers and on what the network does to it."""

import math
from dataclasses import dataclass, field

from adapters.simulator.physics import Droop, Former
from config.devices.generator import Generator
from config.devices.pv import Pv
from config.devices.tap_changer import TapChanger


def _clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@dataclass
class Twin:
    setpoints: dict[str, float] = field(default_factory=dict)
    measurements: dict[str, float] = field(default_factory=dict)

    def advance(self, seconds: float) -> None:
        """Let time pass. A device with no moving parts does nothing."""


class GeneratorTwin(Twin):
    """Comes on line at its minimum after the start delay, and ramps down to it before it leaves.

    The ramp limits the reference. Droop acts at once, anywhere from no load to the rating.
    """

    def __init__(self, unit: Generator, nominal_hz: float) -> None:
        super().__init__({"ref_kw": 0, "ref_kvar": 0, "ref_hz": nominal_hz, "ref_pu": 1, "run": 0})
        self.unit, self._nominal_hz = unit, nominal_hz
        self.running = False
        self._starting_seconds = self._ramped_kw = 0.0

    def advance(self, seconds: float) -> None:
        unit, run = self.unit, bool(self.setpoints["run"])
        if not self.running:
            self._starting_seconds = self._starting_seconds + seconds if run else 0.0
            self.running = run and self._starting_seconds >= unit.start_delay_seconds
            self._ramped_kw = unit.min_kw
            return
        target = _clamp(self.setpoints["ref_kw"], unit.min_kw, unit.max_kw) if run else unit.min_kw
        reach = unit.ramp_kw_per_minute * seconds / 60
        self._ramped_kw = _clamp(target, self._ramped_kw - reach, self._ramped_kw + reach)
        if not run and self._ramped_kw == unit.min_kw:
            self.running, self._starting_seconds = False, 0.0

    def former(self, overload: float) -> Former:
        unit, held = self.unit, self.setpoints
        kw_per_hz, kvar_per_pu = 1 / unit.hz_per_kw(self._nominal_hz), 1 / unit.pu_per_kvar
        spare_kvar = overload * unit.max_kvar
        return Former(
            unit.bus,
            Droop(self._ramped_kw + kw_per_hz * held["ref_hz"], kw_per_hz, 0, unit.max_kw * (1 + overload)),
            Droop(
                held["ref_kvar"] + kvar_per_pu * held["ref_pu"],
                kvar_per_pu,
                unit.min_kvar - spare_kvar,
                unit.max_kvar + spare_kvar,
            ),
        )


class PvTwin(Twin):
    def __init__(self, pv: Pv) -> None:
        super().__init__({"limit_kw": pv.rated_kw, "ref_kvar": 0})
        self.pv = pv

    def output_kva(self, sun_share: float) -> complex:
        kw = _clamp(self.setpoints["limit_kw"], 0, self.pv.rated_kw * min(sun_share, 1))
        return complex(kw, _clamp(self.setpoints["ref_kvar"], -self.pv.max_kvar, self.pv.max_kvar))


class TapTwin(Twin):
    """Moves towards its target one position at a time."""

    def __init__(self, tap: TapChanger) -> None:
        self.tap, self.position = tap, int(_clamp(0, tap.min_position, tap.max_position))
        super().__init__({"target_position": self.position})
        self._travel_seconds = 0.0

    def advance(self, seconds: float) -> None:
        tap = self.tap
        target = round(_clamp(self.setpoints["target_position"], tap.min_position, tap.max_position))
        self._travel_seconds += seconds
        while target != self.position and self._travel_seconds >= tap.seconds_per_change:
            self.position += int(math.copysign(1, target - self.position))
            self._travel_seconds -= tap.seconds_per_change
        if target == self.position:
            self._travel_seconds = 0.0
