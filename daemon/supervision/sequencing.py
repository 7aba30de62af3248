"""Which part of the command is due at this poll. Starts and stops take time, and each waits for what it needs."""

from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from daemon.supervision.responses import Writes
from optimizer.command import Command

UNFIT = ("tripped", "failed_start", "out_of_service")
SWITCHED = {"close", "target_position", "target_stages"}


class Sequencer:
    def __init__(self, files: SiteFiles) -> None:
        self._site, self._points = files.site, files.points
        self._set_for_island = False
        # What was last due to each device, but for a generator's `run`.
        self._references: Writes = {}

    def take_over(self, old: "Sequencer") -> None:
        self._references |= {name: values for name, values in old._references.items() if name in self._points}

    def due(self, command: Command | None, view: View) -> Writes:
        """What is held back now is offered again after the next poll."""
        if command is None:
            return {}
        if command.islanded == view.islanded:
            due = self._in_turn(command, view)
        else:  # it could stop the unit that forms an island, so the devices keep what they have
            due = self._as_before(view) | self._shedding(command, view)
        recovered = command.made_without - view.conditions.keys()
        return {name: values for name, values in due.items() if name not in recovered}

    def _shedding(self, command: Command, view: View) -> Writes:
        if not view.islanded or command.shedding_list is None:
            return {}
        limited = (d.name for d in self._site.devices if d.consumes and "limit_kw" in self._points[d.name].setpoints)
        return {name: {"close": 0} for name in command.shedding_list} | {name: {"limit_kw": 0} for name in limited}

    def _in_turn(self, command: Command, view: View) -> Writes:
        units = {unit.name for unit in self._site.generators}
        starts = {name: command.setpoints[name] for name in _to_run(command, view)}
        others = {name: values for name, values in command.setpoints.items() if name not in units}
        if awaited := self._awaited(command, view):
            sheds = {name: values for name, values in others.items() if not values.get("close", 1)}
            return self._as_before(view) | sheds | {name: starts[name] for name in awaited}
        self._set_for_island = command.islanded
        self._references |= others | {name: {p: v for p, v in starts[name].items() if p != "run"} for name in starts}
        return starts | others | self._stops(command, view)

    def _as_before(self, view: View) -> Writes:
        """Breakers, taps and capacitors stay where they are."""
        measured = view.snapshot.good(self._site.devices)
        steady = {name for name, values in self._references.items() if not values.keys() & SWITCHED}
        return {name: self._references[name] for name in steady if measured.get(name, {}).get("running", 1)}

    def _awaited(self, command: Command, view: View) -> list[str]:
        """The units that a live island waits for. Until they are on line, the others' old references fit better."""
        if not (command.islanded and self._set_for_island and view.grids_known) or view.dead:
            return []
        running = [name for name, unit in view.known(self._site.generators).items() if unit["running"]]
        return [name for name in _counted_on(command, view) if name not in running and name not in view.conditions]

    def _stops(self, command: Command, view: View) -> Writes:
        """A running unit is stopped only when those that take its place are on line. It keeps its references."""
        to_run = _to_run(command, view)
        running = {name for name, unit in view.snapshot.good(self._site.generators).items() if unit["running"]}
        relieved = running.intersection(to_run).issuperset(_counted_on(command, view))
        stops: Writes = {}
        for name in (unit.name for unit in self._site.generators if unit.name not in to_run):
            references = self._references.get(name, {}) if name in running else {}
            stops[name] = {**references, "run": 0} if relieved or name not in running else references
        return stops


def _counted_on(command: Command, view: View) -> list[str]:
    """The units that the command needs in this step."""
    ordered = (unit.name for unit in view.site.generators if command.setpoints[unit.name]["run"])
    return [name for name in ordered if name not in command.starting_early]


def _to_run(command: Command, view: View) -> list[str]:
    ordered = (unit.name for unit in view.site.generators if command.setpoints[unit.name]["run"])
    return [name for name in ordered if view.conditions.get(name) not in UNFIT]
