"""Keeps the command through a reload, as far as the new site still fits it, until the next solve ends."""

from collections.abc import Mapping
from dataclasses import replace

from adapters.field.view import View
from adapters.files.site_file import SiteFiles
from config.devices.points import Points, Values
from config.site.site import Site
from optimizer.command import Command


def new_names(old: Site, new: Site) -> dict[str, str]:
    """By its old name, each device that the new site reaches in the same way. It may have been renamed."""
    names = {(device.kind, device.modbus or device.name): device.name for device in new.devices}
    places = {device.name: (device.kind, device.modbus or device.name) for device in old.devices}
    return {name: names[place] for name, place in places.items() if place in names}


def carried_over(command: Command, old: SiteFiles, new: SiteFiles) -> Command:
    if _electrical(old) == _electrical(new):
        return command
    names = new_names(old.site, new.site)
    renamed = {names[name]: values for name, values in command.setpoints.items() if name in names}
    setpoints = {name: fitted for name, values in renamed.items() if (fitted := _fitted(values, new.points[name]))}
    starting_early = frozenset(names[name] for name in command.starting_early if name in names)
    made_without = frozenset(names[name] for name in command.made_without if name in names)
    # What the plan had worked out for the old network and limits is left behind.
    shedding_list = _shedding_list(command, names, new.site)
    arrangement = command.arrangement.renamed(names)
    return Command(
        command.islanded, setpoints, starting_early, shedding_list, made_without=made_without, arrangement=arrangement
    )


def with_new_generators(command: Command, view: View) -> Command:
    """A unit that a reload has added stays as it is found."""
    added: dict[str, Values] = {}
    for unit in (unit for unit in view.site.generators if unit.name not in command.setpoints):
        state = unit.state_from(measured) if (measured := view.snapshot.of(unit)) else unit.state_at_rest()
        references = {
            "ref_hz": view.part_with(unit.name).hz or view.site.frequency.nominal_hz,
            "ref_pu": view.site.usual_voltage_pu,
        }
        added[unit.name] = {"run": float(state.on), "ref_kw": state.kw, "ref_kvar": state.kvar, **references}
    return replace(command, setpoints={**command.setpoints, **added}) if added else command


def _electrical(files: SiteFiles) -> object:
    return files.network, files.site.devices, files.site.frequency


def _fitted(values: Values, points: Points) -> Values:
    """Empty if the device now needs a setpoint that the command lacks."""
    planned = [point for point in points.setpoints.values() if point.planned]
    if any(point.name not in values for point in planned):
        return {}
    return {point.name: point.clamped(values[point.name]) for point in planned}


def _shedding_list(command: Command, names: Mapping[str, str], site: Site) -> frozenset[str] | None:
    if command.shedding_list is None:
        return None
    listed = {names[name] for name in command.shedding_list if name in names}
    return frozenset(load.name for load in site.loads if load.name in listed and not load.critical)
