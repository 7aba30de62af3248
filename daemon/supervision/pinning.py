"""Puts overrides on a command that no plan has made with them: a held one, or a fallback's."""

from adapters.files.site_file import SiteFiles
from config.devices.points import Values
from daemon.operations.overrides import InForce
from optimizer.command import Command


def overridden(files: SiteFiles, command: Command, in_force: InForce) -> Command:
    """With no plan to say that it is safe, an island's units are neither stopped nor given a fixed power by a pin."""
    changes: dict[str, Values] = {}
    for (name, point), pin in in_force.pins(files.site).items():
        if not (command.islanded and (point == "ref_kw" or (point == "run" and not pin.value))):
            changes[name] = {"run": 1, point: pin.value}
    for name in in_force.out_of_service:
        setpoints = files.points[name].setpoints.values()
        changes[name] = {point.name: point.at_rest for point in setpoints if point.at_rest is not None}
    return command.changed(changes)
