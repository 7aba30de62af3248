"""The simulated devices as the controller's own, with no wire in between."""

from collections.abc import Mapping
from dataclasses import fields

from adapters.clock import Clock
from adapters.field.modbus.device import CASTS, Audit, Result
from adapters.field.modbus.devices import VALUES
from adapters.field.snapshot import Reading, Snapshot
from adapters.simulator.plant import Plant
from config.site.site import Site

# As a share of the import limit.
NOTICEABLE = 0.004


class DirectDevices:
    def __init__(self, site: Site, plant: Plant, clock: Clock) -> None:
        self._plant, self._clock = plant, clock
        self._kinds = {device.name: VALUES[type(device)] for device in site.devices}
        self._casts = {
            name: {f.name: CASTS.get(f.type, float) for f in fields(kind)} for name, kind in self._kinds.items()
        }
        self._noticeable = dict.fromkeys(("ref_kw", "ref_kvar", "limit_kw"), NOTICEABLE * site.grid.max_import_kw)
        # How often a setpoint has changed enough to set the plant moving.
        self.writes = 0

    def takes(self, device: str, point: str) -> bool:
        return point in self._plant.twins[device].setpoints

    def poll(self) -> Snapshot:
        now, readings = self._clock.now(), {}
        for name, kind in self._kinds.items():
            points = self._plant.read(name)
            readings[name] = Reading(now, "good", kind(**{p: cast(points[p]) for p, cast in self._casts[name].items()}))
        return Snapshot(now, readings)

    def write(self, setpoints: Mapping[str, Mapping[str, float]], audit: Audit) -> dict[str, Result | None]:
        for name, points in setpoints.items():
            held = self._plant.twins[name].setpoints
            if changed := {point: value for point, value in points.items() if abs(held[point] - value) > 1e-9}:
                self.writes += any(abs(held[p] - value) > self._noticeable.get(p, 0) for p, value in changed.items())
                self._plant.write(name, changed)
        return dict.fromkeys(setpoints)

    def probe_silent(self) -> None:
        """None ever is."""

    def wait_until_idle(self) -> None:
        """Nothing goes on in the background."""
