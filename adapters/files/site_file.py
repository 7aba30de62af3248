"""A site file, with the network and the register maps that it names."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from adapters.files.document import Document
from adapters.files.matpower import read_matpower, require_connected
from adapters.files.pandapower_json import read_pandapower
from config.errors import InputError, KeyPath, SettingError
from config.network import Network
from config.register_map import RegisterMap
from config.site.nameplates import Nameplates
from config.site.scenario import Scenario
from config.site.site import Site


@dataclass(frozen=True)
class SiteFiles:
    document: Document
    site: Site
    network: Network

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

    def register_maps(self) -> Mapping[str, RegisterMap]:
        """The map of each device that has one. Only commands that speak Modbus need them."""
        maps = {}
        for key, device in self.site.devices_by_key():
            if device.modbus is None:
                raise self.error((*key, "modbus"), "this key is required to run or simulate the site")
            if device.modbus.map is None:
                continue
            document = Document.from_toml(self.beside(device.modbus.map))
            maps[device.name] = document.parse(RegisterMap)
            try:
                device.check_map(maps[device.name])
            except SettingError as error:
                raise document.error(error.path, str(error)) from None
        return maps


def read_site(path: Path) -> SiteFiles:
    return site_from(Document.from_toml(path))


def site_from(document: Document) -> SiteFiles:
    site = document.parse(Site)
    network_path = document.path.parent / site.network.file
    if not network_path.exists():
        raise document.error(("network", "file"), f"{network_path} does not exist")
    network = _read_network(network_path, site.frequency.nominal_hz)
    try:
        site.check_against(network)
    except SettingError as error:
        raise document.error(error.path, f"{error} (see {network_path.name})") from None
    require_connected(network_path, network, site.grid.bus)
    if network.nominal_load_kw <= 0:
        raise InputError(network_path, "loads", "no bus has a load, so a forecast cannot be shared among them")
    return SiteFiles(document, site, network)


def read_scenario(path: Path, site: Site) -> Scenario:
    document = Document.from_toml(path)
    scenario = document.parse(Scenario)
    try:
        scenario.check_against(site)
    except SettingError as error:
        raise document.error(error.path, str(error)) from None
    return scenario


def _read_network(path: Path, hz: float) -> Network:
    if path.suffix.lower() == ".json":
        return read_pandapower(path)
    if path.suffix.lower() == ".toml":
        return Document.from_toml(path).parse(Nameplates).network(hz)
    return read_matpower(path)
