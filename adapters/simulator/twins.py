"""The simulated devices. Each acts on its own registers and on what the network does to it."""

import math
from collections.abc import Collection, Mapping
from typing import ClassVar

from adapters.clamp import clamp
from adapters.physics import DroopLine, Former
from config.devices.generator import Generator
from config.devices.pv import Pv
from config.devices.tap_changer import TapChanger


class Twin:
    # With the setpoints, all that its future depends on.
    remembered: ClassVar[tuple[str, ...]] = ()

    def __init__(self, own_settings: Mapping[str, float]) -> None:
        self._own_settings = own_settings
        self.setpoints = dict(own_settings)
        self.measurements: dict[str, float] = {}
        # The kinds of fault that it has now.
        self.faults: Collection[str] = ()
        # For each point whose writing keeps a watchdog quiet: the seconds left, and the setpoints that it guards.
        self._watchdogs: dict[str, tuple[float, Collection[str]]] = {}
        self.abandoned = False

    @property
    def moving(self) -> bool:
        """Whether it is still on its way to its setpoints."""
        return False

    def write(self, setpoints: Mapping[str, float]) -> None:
        self.setpoints.update(setpoints)

    def feed(self, point: str, seconds: float, guarded: Collection[str]) -> None:
        self._watchdogs[point], self.abandoned = (seconds, guarded), False

    def reboot(self) -> None:
        self._revert([name for name in self._own_settings if name not in ("run", "target_position")], True)

    def advance(self, seconds: float, grid_live: bool) -> None:
        for point, (left, guarded) in [] if "local_mode" in self.faults else list(self._watchdogs.items()):
            self._watchdogs[point] = left - seconds, guarded
            if left < seconds:
                del self._watchdogs[point]
                self.abandoned = True
                self._revert(guarded, grid_live)
        self._move(seconds)

    def _revert(self, names: Collection[str], grid_live: bool) -> None:
        self.setpoints.update({name: value for name, value in self._own_settings.items() if name in names})

    def _move(self, seconds: float) -> None:
        """A device with no moving parts does nothing."""


class GeneratorTwin(Twin):
    """Comes on line at its minimum after the start delay, and ramps down to it before it leaves.

    The ramp limits the reference. Droop acts at once, anywhere from no load to the rating.
    """

    remembered = ("running", "_starting_seconds", "_ramped_kw")

    def __init__(self, unit: Generator, nominal_hz: float) -> None:
        super().__init__({"ref_kw": 0, "ref_kvar": 0, "ref_hz": nominal_hz, "ref_pu": 1, "run": 0})
        self.unit, self._nominal_hz = unit, nominal_hz
        self.running = False
        self._starting_seconds = self._ramped_kw = 0.0

    @property
    def moving(self) -> bool:
        ramping = self.running and self._ramped_kw != clamp(
            self.setpoints["ref_kw"], self.unit.min_kw, self.unit.max_kw
        )
        return ramping or self.running != bool(self.setpoints["run"])

    def _revert(self, names: Collection[str], grid_live: bool) -> None:
        """Left to itself it stops, unless it may be carrying an island."""
        if grid_live:
            super()._revert(names, grid_live)

    def _move(self, seconds: float) -> None:
        unit, run = self.unit, bool(self.setpoints["run"])
        if "trip" in self.faults or ("failed_start" in self.faults and not self.running):
            self.running, self._starting_seconds = False, 0.0
            return
        if not self.running:
            self._starting_seconds = self._starting_seconds + seconds if run else 0.0
            self.running = run and self._starting_seconds >= unit.start_delay_seconds
            self._ramped_kw = unit.min_kw
            return
        target = clamp(self.setpoints["ref_kw"], unit.min_kw, unit.max_kw) if run else unit.min_kw
        reach = unit.ramp_kw_per_minute * seconds / 60
        self._ramped_kw = clamp(target, self._ramped_kw - reach, self._ramped_kw + reach)
        if not run and self._ramped_kw == unit.min_kw:
            self.running, self._starting_seconds = False, 0.0

    def former(self, overload: float) -> Former:
        unit, held = self.unit, self.setpoints
        kw_per_hz, kvar_per_pu = 1 / unit.droop.hz_per_kw(self._nominal_hz), 1 / unit.droop.pu_per_kvar
        spare_kvar = overload * unit.max_kvar
        return Former(
            unit.bus,
            DroopLine(self._ramped_kw + kw_per_hz * held["ref_hz"], kw_per_hz, 0, unit.max_kw * (1 + overload)),
            DroopLine(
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
        kw = clamp(self.setpoints["limit_kw"], 0, self.pv.rated_kw * min(sun_share, 1))
        return complex(kw, clamp(self.setpoints["ref_kvar"], -self.pv.max_kvar, self.pv.max_kvar))


class TapTwin(Twin):
    """Moves towards its target one position at a time."""

    remembered = ("position", "_travel_seconds")

    def __init__(self, tap: TapChanger) -> None:
        self.tap, self.position = tap, tap.nearest_position(0)
        super().__init__({"target_position": self.position})
        self._travel_seconds = 0.0

    @property
    def moving(self) -> bool:
        return self.position != self.setpoints["target_position"]

    def write(self, setpoints: Mapping[str, float]) -> None:
        if (pulse := setpoints.get("raise", 0) - setpoints.get("lower", 0)) and "stuck_tap" not in self.faults:
            setpoints = {"target_position": self.setpoints["target_position"] + pulse}
        super().write({name: value for name, value in setpoints.items() if name == "target_position"})

    def _revert(self, names: Collection[str], grid_live: bool) -> None:
        """Left to itself it stays where it is."""

    def _move(self, seconds: float) -> None:
        tap = self.tap
        if "stuck_tap" in self.faults:
            return
        target = tap.nearest_position(round(self.setpoints["target_position"]))
        self._travel_seconds += seconds
        while target != self.position and self._travel_seconds >= tap.seconds_per_change:
            self.position += int(math.copysign(1, target - self.position))
            self._travel_seconds -= tap.seconds_per_change
        if target == self.position:
            self._travel_seconds = 0.0
