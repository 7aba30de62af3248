"""A site file, with the network and the register maps that it names."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from adapters.files.document import Document
from adapters.files.matpower import read_network
from config.errors import InputError, KeyPath, SettingError
from config.modbus import RegisterMap
from config.network import Network
from config.site import Site


@dataclass(frozen=True)
class SiteFiles:
    document: Document
    site: Site
    network: Network

    def beside(self, name: str) -> Path:
        """File names in a site are relative to its folder."""
        return self.document.path.parent / name

    def changed(self, **settings: object) -> "SiteFiles":
        return replace(self, site=self.site.model_copy(update=settings))

    def error(self, key: KeyPath, cause: str) -> InputError:
        return self.document.error(key, cause)

    def register_maps(self) -> Mapping[str, RegisterMap]:
        """Each device's map. Only commands that speak Modbus need them."""
        maps = {}
        for key, device in self.site.devices_by_key():
            if device.modbus is None:
                raise self.error((*key, "modbus"), "this key is required to run or simulate the site")
            document = Document.from_toml(self.beside(device.modbus.map))
            maps[device.name] = document.parse(RegisterMap)
            try:
                device.check_map(maps[device.name])
            except SettingError as error:
                raise document.error(error.path, str(error)) from None
        return maps


def read_site(path: Path) -> SiteFiles:
    document = Document.from_toml(path)
    site = document.parse(Site)
    network_path = path.parent / site.network.file
    if not network_path.exists():
        raise document.error(("network", "file"), f"{network_path} does not exist")
    network = read_network(network_path)
    try:
        site.check_against(network)
    except SettingError as error:
        raise document.error(error.path, f"{error} (see {network_path.name})") from None
    reached = network.no_load_angles_deg(site.grid.bus)
    if cut_off := [str(bus.number) for bus in network.buses if bus.number not in reached]:
        place = "bus " + ", ".join(cut_off[:10]) + (" and more" if len(cut_off) > 10 else "")
        cause = f"the network is disconnected: no branches in service lead to the grid at bus {site.grid.bus}"
        raise InputError(network_path, place, cause)
    if network.nominal_load_kw <= 0:
        raise InputError(network_path, "loads", "no bus has a load, so a forecast cannot be shared among them")
    return SiteFiles(document, site, network)
