"""The simulated devices as the controller's own, with no wire in between. Each takes all that its kind can."""

from collections.abc import Collection, Mapping

from adapters.clock import Clock
from adapters.field.snapshot import Reading, Snapshot
from adapters.field.writes import Audit, Failure
from adapters.files.site_file import SiteFiles
from adapters.simulator.plant import Plant
from config.devices.points import Values

# As a share of the import limit, or of an off-grid site's sources.
NOTICEABLE = 0.004


class DirectDevices:
    def __init__(self, files: SiteFiles, plant: Plant, clock: Clock) -> None:
        self._points, self._plant, self._clock = files.points, plant, clock
        self._takes = {
            name: frozenset(files.points[name].setpoints.keys() & twin.setpoints) for name, twin in plant.twins.items()
        }
        self.breakers_read = frozenset(grid.name for grid in files.site.grids)
        size_kw = files.site.max_import_kw or files.site.dispatchable_kw
        self._noticeable = dict.fromkeys(("ref_kw", "ref_kvar", "limit_kw"), NOTICEABLE * size_kw)
        # How often a setpoint has changed enough to set the plant moving.
        self.writes = 0

    def poll(self) -> Snapshot:
        now, readings = self._clock.now(), {}
        for name, points in self._points.items():
            readings[name] = Reading(now, "good", points.reported(self._plant.read(name)), takes=self._takes[name])
        return Snapshot(now, readings)

    def write(self, setpoints: Mapping[str, Values], audit: Audit) -> dict[str, Failure | None]:
        for name, points in setpoints.items():
            held = self._plant.twins[name].setpoints
            if changed := {p: value for p, value in points.items() if abs(held.get(p, value) - value) > 1e-9}:
                self.writes += any(abs(held[p] - value) > self._noticeable.get(p, 0) for p, value in changed.items())
                self._plant.write(name, changed)
        return dict.fromkeys(setpoints)

    def release(self, names: Collection[str], audit: Audit) -> dict[str, Failure | None]:
        return self.write({name: self._plant.twins[name].own_settings() for name in names}, audit)

    def probe_silent(self) -> None:
        """None ever is."""

    def wait_until_idle(self) -> None:
        """Nothing goes on in the background."""
