"""Puts overrides on a command that no plan has made with them."""

from collections.abc import Collection, Mapping

from config.devices.points import Points, Values
from optimizer.command import Command
from optimizer.state import Pin, Pinned


def with_pins(command: Command, pins: Mapping[Pinned, Pin]) -> Command:
    """With no plan to say that it is safe, an island's units are neither stopped nor given a fixed power by a pin."""
    changes: dict[str, Values] = {}
    for (name, point), pin in pins.items():
        is_cut_off = command.islanded or name in command.arrangement.cut_off
        if not (is_cut_off and (point == "ref_kw" or (point == "run" and not pin.value))):
            changes[name] = {"run": 1, point: pin.value}
    return command.changed(changes)


def with_devices_at_rest(command: Command, points: Mapping[str, Points], out_of_service: Collection[str]) -> Command:
    changes: dict[str, Values] = {}
    for name in out_of_service:
        setpoints = points[name].setpoints.values()
        changes[name] = {point.name: point.at_rest for point in setpoints if point.at_rest is not None}
    return command.changed(changes)
