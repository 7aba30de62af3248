"""The simulated plant with no wire in between, and its own record of what was done to it."""

import shutil
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cache
from importlib.resources import files as package_files
from pathlib import Path
from tempfile import TemporaryDirectory

from adapters.clock import NEVER, SteppedClock
from adapters.field.modbus.driver import RELEASE
from adapters.field.snapshot import Reading, Snapshot
from adapters.files.site_file import read_site
from adapters.simulator.plant import Plant
from adapters.simulator.world import Conditions
from config.site.scenario import Fault
from config.site.transitions import Transitions
from optimizer.step import Step
from tests.sites import NOON

GENERATORS, BATTERY, PV, CRITICAL, LESSER, GRID = ("gas", "diesel"), "battery", "roof", "clinic", "workshop", "grid"
# With these a device cannot be commanded.
DEAF = {"silence", "ignored_writes", "local_mode"}
RECLOSES = 1
_FOLDER = TemporaryDirectory()


@cache
def site_files(operated):
    files = _read_site()
    grid = files.site.grids[0].model_copy(update={"may_operate": True, "max_recloses": RECLOSES})
    return files.changed(grids=[grid], transitions=Transitions(utility_healthy_seconds=20)) if operated else files


@cache
def _read_site():
    folder = shutil.copytree(Path(__file__).parent / "site", Path(_FOLDER.name) / "site")
    shutil.copytree(str(package_files("config") / "examples" / "campus" / "maps"), folder / "maps")
    return read_site(folder / "site.toml")


@dataclass(frozen=True)
class Write:
    # The plant's own name for the device, whatever the site file calls it.
    device: str
    # Only what it changed.
    changes: dict
    is_release: bool


class World:
    """Stands still until it is changed."""

    def __init__(self, conditions):
        self.conditions = conditions

    def at(self, moment):
        return self.conditions

    def next_edge(self, moment):
        return NEVER


def new_plant(files, conditions, clock):
    world = World(conditions)
    return Plant(files, world, clock, lambda _: None, mapped={}, tick=timedelta(seconds=10)), world


class Field:
    """`judge` is shown each write before the plant takes it."""

    def __init__(self, judge, soc, operated):
        self.files = site_files(operated)
        self.clock, self._judge = SteppedClock(NOON), judge
        step = Step(NOON, 15, 60.0, 0.3, 0.3, 0.05, False)
        self.plant, self._world = new_plant(self.files, Conditions(step, 0.3, True, 1.0, {}), self.clock)
        self.plant.restore({BATTERY: {"soc": soc}})
        self.commanded = set()

    @property
    def conditions(self):
        return self._world.conditions

    @property
    def connected(self):
        return self.plant.present(0).conditions.grid_live

    def change(self, **conditions):
        self._world.conditions = replace(self.conditions, **conditions)
        self.plant.restore({})

    def faults(self, device):
        return set(self.conditions.faults.get(device, ()))

    def set_fault(self, device, kind):
        """None mends it."""
        fault = {kind: Fault(kind=kind, device=device, after_minutes=0, minutes=1e6)} if kind else {}
        self.change(faults={**self.conditions.faults, device: fault})

    def measured(self, device):
        return self.plant.twins[device].measurements

    def held(self, device):
        return self.plant.twins[device].setpoints

    def write(self, device, setpoints, is_release=False):
        if "silence" in self.faults(device):
            return "no_answer"
        held = self.held(device)
        changes = {point: value for point, value in setpoints.items() if abs(held.get(point, -1e9) - value) > 1e-6}
        if changes and self.faults(device) & DEAF:
            return "not_kept"
        if changes:
            self._judge(Write(device, changes, is_release))
            self.commanded.add(device)
            self.plant.write(device, changes)
        return None


class Devices:
    """What one site file makes of the field. A device is found by its unit, as on a wire."""

    breakers_read = frozenset({"grid"})

    def __init__(self, files, field):
        by_unit = {device.modbus.unit: device.name for device in field.files.site.devices}
        self.true_names = {device.name: by_unit[device.modbus.unit] for device in files.site.devices}
        self._points, self._field = files.points, field

    def poll(self):
        return Snapshot(self._field.clock.now(), {name: self._read(name) for name in self.true_names})

    def write(self, setpoints, audit):
        return {name: self._write(name, values) for name, values in setpoints.items()}

    def release(self, names, audit):
        return {name: self._write(name, self._releases(name), is_release=True) for name in names}

    def probe_silent(self):
        pass

    def wait_until_idle(self):
        pass

    def _read(self, name):
        now, device = self._field.clock.now(), self.true_names[name]
        if "silence" in self._field.faults(device):
            return Reading(now, "no_answer", None)
        shown = self._field.plant.read(device)
        takes = self._points[name].setpoints.keys() & self._field.held(device)
        takes |= {RELEASE} if self._releases(name) else set()
        return Reading(
            now, "good", self._points[name].reported(shown), local=bool(shown["local"]), takes=frozenset(takes)
        )

    def _releases(self, name):
        return {p.name: p.released for p in self._points[name].setpoints.values() if p.released is not None}

    def _write(self, name, values, is_release=False):
        device = self.true_names[name]
        # As with the campus's maps, the droop lines go through an operating point.
        mapped = {point: value for point, value in values.items() if not point.startswith("no_load")}
        return self._field.write(device, mapped, is_release)
