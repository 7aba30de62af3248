"""A site file, with the network and the register maps that it names."""

import logging
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path

from adapters.files.document import Document
from adapters.files.map_file import read_map
from adapters.files.matpower import read_matpower, require_connected
from adapters.files.pandapower_json import read_pandapower
from adapters.files.text import why_no_file
from config.devices.device import Device
from config.devices.grid import Grid
from config.devices.points import Points
from config.errors import InputError, KeyPath, SettingError
from config.modbus import Address
from config.network import Network
from config.register_map import RegisterMap
from config.site.checks import check_against
from config.site.nameplates import Nameplates
from config.site.scenario import Scenario
from config.site.site import FileReference, Site

log = logging.getLogger(__name__)

KEPT_ARRANGEMENTS = 32


@dataclass(frozen=True)
class SiteFiles:
    document: Document
    site: Site
    # As its breakers stand: normally, unless it has been `arranged`.
    network: Network
    # With every branch. None where that is the same.
    wired: Network | None = field(default=None, compare=False)

    @property
    def folder(self) -> Path:
        return self.document.path.parent

    @property
    def database(self) -> Path:
        """A service's site files are read-only, so it names another folder for what it writes."""
        return Path(os.environ.get("MICROGRIDD_STATE") or self.folder) / self.site.control.database

    def beside(self, name: str) -> Path:
        """File names in a site are relative to its folder."""
        return self.folder / name

    def changed(self, **settings: object) -> "SiteFiles":
        return replace(self, site=self.site.model_copy(update=settings))

    def error(self, key: KeyPath, cause: str) -> InputError:
        return self.document.error(key, cause)

    @cached_property
    def points(self) -> dict[str, Points]:
        return self.site.points(self.network)

    @cached_property
    def parts(self) -> list["SiteFiles"]:
        """Each part of the network with its devices, as a site of its own."""
        if len(self.network.parts) == 1:
            return [self]
        return [SiteFiles(self.document, self.site.within(part), part) for part in self.network.parts]

    @property
    def whole_network(self) -> Network:
        return self.wired or self.network

    def arranged(self, open_breakers: frozenset[str]) -> "SiteFiles":
        """The same object while the breakers stand the same way, so that what it has worked out is kept."""
        return self if open_breakers == self.site.ties else self._arranged(open_breakers)

    @cached_property
    def _arranged(self) -> Callable[[frozenset[str]], "SiteFiles"]:
        @lru_cache(KEPT_ARRANGEMENTS)
        def arranged(open_breakers: frozenset[str]) -> SiteFiles:
            whole = self.whole_network
            return replace(self, network=whole.without(self.site.ends_of(open_breakers)), wired=whole)

        return arranged

    def register_maps(self) -> Mapping[str, RegisterMap]:
        """The map of each device that has an address. Only commands that speak Modbus need them all."""
        maps = {}
        for key, device in self.site.devices_by_key():
            if device.modbus:
                maps[device.name] = self._map_of(key, device, device.modbus)
            elif device.needs_modbus:
                raise self.error((*key, "modbus"), "this key is required to run or simulate the site")
        self._require_separate_setpoints(maps)
        for i, load in enumerate(self.site.loads):
            if load.shed_by and "through_kw" not in maps[load.shed_by].points:
                raise self.error(("load", i, "shed_by"), f"the map of {load.shed_by} needs through_kw, to measure it")
        for i, grid in enumerate(self.site.grids):
            if (self.site.ready_to_island or self.site.planned_islands) and "closed" not in maps[grid.name].points:
                cause = "a site that islands must read its breaker; add closed to the map"
                raise self.error(("grid", i, "modbus"), cause)
        return maps

    def readable_maps(self) -> Mapping[str, RegisterMap]:
        """For commands that touch no device, and so must not fail on a map."""
        maps = {}
        for key, device in self.site.devices_by_key():
            if device.modbus:
                with suppress(InputError):
                    maps[device.name] = self._map_of(key, device, device.modbus)
        return maps

    def mapped_setpoints(self) -> dict[str, set[str]]:
        """Of each device whose map says what it can be told. What SunSpec will find is not known until it is asked."""
        maps = self.readable_maps()
        told = {name: layout.points.keys() & self.points[name].setpoints.keys() for name, layout in maps.items()}
        return {name: setpoints for name, setpoints in told.items() if setpoints or not maps[name].sunspec}

    def _map_of(self, key: KeyPath, device: Device, address: Address) -> RegisterMap:
        try:
            return read_map(device, address, self.points[device.name], self.folder, [k.name for k in self.site.links])
        except SettingError as error:
            raise self.error((*key, "modbus", *error.path), str(error)) from None

    def _require_separate_setpoints(self, maps: Mapping[str, RegisterMap]) -> None:
        owners: dict[object, str] = {}
        for key, device in self.site.devices_by_key():
            if device.modbus is None:
                continue
            mapped = maps[device.name].points
            setpoints = [mapped[name] for name in self.points[device.name].setpoints if name in mapped]
            for register in (register for point in setpoints for register in point.own_registers):
                link, unit = device.modbus.unit_of(register)
                owner = owners.setdefault((link, unit, register.table, register.address, register.bit), device.name)
                if owner != device.name:
                    cause = f"register {register.address} of unit {unit} is used twice: {owner} is written there too"
                    raise self.error((*key, "modbus", "unit"), cause)


def read_site(path: Path) -> SiteFiles:
    return site_from(Document.from_toml(path))


def site_from(document: Document) -> SiteFiles:
    site = document.parse(Site)
    network = _network_of(document, site, site.network) if site.network else site.own_bus
    try:
        check_against(site, network)
    except SettingError as error:
        see = f" (see {Path(site.network.file).name})" if site.network and "shed_by" not in error.path else ""
        raise document.error(error.path, f"{error}{see}") from None
    normal = network.without(site.ends_of(site.ties))
    if site.network:
        require_connected(document.path.parent / site.network.file, network, *site.source_buses)
    cut_off = normal.cut_off_from(*site.source_buses)
    for i, tie in enumerate(site.breakers):
        if tie.is_tie and (behind := tie.ends.intersection(cut_off)):
            raise document.error(("breaker", i, "normally"), f"with it open, nothing feeds bus {min(behind)}")
    return _with_least_powers(SiteFiles(document, site, normal, network if site.ties else None))


def _network_of(document: Document, site: Site, settings: FileReference) -> Network:
    path = document.path.parent / settings.file
    if cause := why_no_file(path):
        raise document.error(("network", "file"), cause)
    network = _read_network(path, site.frequency.nominal_hz)
    if network.nominal_load_kw <= 0:
        raise InputError(path, "loads", "no bus has a load, so a forecast cannot be shared among them")
    connected = {device.bus for device in site.devices if isinstance(device, Grid)}
    if unused := ", ".join(str(bus) for bus in network.infeeds if bus not in connected):
        log.warning("%s: Ignored: the ext_grid at bus %s, where the site file has no [[grid]]", path, unused)
    return network.with_band(settings.min_pu, settings.max_pu)


def _with_least_powers(files: SiteFiles) -> SiteFiles:
    """A plan must know the least current of a charger, even where only its profile states it."""
    maps, raised = files.readable_maps() if files.site.flexible_loads else {}, []
    for load in files.site.flexible_loads:
        limit = maps[load.name].points["limit_kw"] if load.name in maps else None
        if load.modbus and limit and limit.least:
            least_kw = limit.least * load.modbus.worth_of(limit, load.rating_kw)
            raised.append(load.model_copy(update={"min_kw": min(max(load.min_kw, least_kw), load.max_kw)}))
    return replace(files, site=files.site.with_devices(raised))


def read_scenario(path: Path, site: Site) -> Scenario:
    document = Document.from_toml(path)
    scenario = document.parse(Scenario)
    try:
        scenario.check_against(site)
    except SettingError as error:
        raise document.error(error.path, str(error)) from None
    return scenario


def _read_network(path: Path, hz: float) -> Network:
    name = path.name.lower().removesuffix(".gz")
    if name.endswith(".json"):
        return read_pandapower(path)
    if name.endswith(".toml"):
        return Document.from_toml(path).parse(Nameplates).network(hz)
    return read_matpower(path)
