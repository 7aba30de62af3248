"""Reads a device's register map from its file or its built-in profile, and checks it against the device."""

from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import config
from adapters.files.document import Document
from adapters.files.map_checks import HEARTBEAT, LOCAL, check_least, check_map
from adapters.files.text import why_no_file
from config.devices.device import Device
from config.devices.points import Points
from config.errors import InputError, KeyPath, SettingError
from config.modbus import Address
from config.register_map import RegisterMap
from config.site.site import KINDS

PROFILES = Path(config.__file__).parent / "profiles"
KIND_TABLES = [kind.kind for kind in KINDS.values()]


def profile_names() -> list[str]:
    return sorted(path.stem for path in PROFILES.glob("*.toml"))


def profile_path(name: str) -> Path:
    """Raises SettingError."""
    if name.lower() not in profile_names():
        close = get_close_matches(name.lower(), profile_names(), n=1)
        hint = f"did you mean {close[0]}?" if close else "`microgridd profiles` lists them"
        if name.endswith(".toml"):
            hint = f'for a file of your own, write map = "{name}"'
        raise SettingError(("profile",), f"no built-in profile is named {name!r}; {hint}")
    return PROFILES / f"{name.lower()}.toml"


@dataclass(frozen=True)
class MapFile:
    document: Document

    @property
    def kinds(self) -> list[str]:
        """Those that it has a table for. With none, it is for any kind."""
        return [key for key in self.document.content if key in KIND_TABLES]

    def map_for(self, kind: str) -> RegisterMap:
        """What stands at the top of the file, with the kind's own table laid over it."""
        shared = {key: value for key, value in self.document.content.items() if key not in KIND_TABLES}
        own = self._table_of(kind)
        merged = shared | own
        if isinstance(shared.get("points"), dict) and isinstance(own.get("points"), dict):
            merged["points"] = shared["points"] | own["points"]
        return self.document.parse_part(RegisterMap, merged, lambda key: self._place(kind, key))

    def require_known_tables(self) -> None:
        """A misspelt kind would pass for a missing one. A newer format may have any table, and is refused later."""
        content, known = self.document.content, [*KIND_TABLES, *RegisterMap.model_fields]
        for key, value in content.items():
            if key not in known and isinstance(value, dict) and content.get("format", 1) == 1:
                close = get_close_matches(key.lower(), [*KIND_TABLES, "points"], n=1)
                hint = f"did you mean {close[0]}?" if close else f"the kinds of device are {', '.join(KIND_TABLES)}"
                raise self.document.error((key,), f"unknown key; {hint}")

    def error(self, kind: str, key: KeyPath, cause: str) -> InputError:
        return self.document.error(self._place(kind, key), cause)

    def _table_of(self, kind: str) -> dict[str, Any]:
        table = self.document.content.get(kind, {})
        if not isinstance(table, dict):
            raise self.document.error((kind,), "should be a table of keys, in single brackets")
        return table

    def _place(self, kind: str, key: KeyPath) -> KeyPath:
        def holds(table: dict[str, Any]) -> bool:
            inner = table.get(str(key[0]))
            return inner is not None and (len(key) < 2 or not isinstance(inner, dict) or key[1] in inner)

        in_own_table = kind in self.kinds and key and (holds(self._table_of(kind)) or not holds(self.document.content))
        return (kind, *key) if in_own_table else key


def read_map(device: Device, address: Address, points: Points, folder: Path, links: Collection[str]) -> RegisterMap:
    """A fault of the map raises InputError. One of the address raises SettingError, with its key."""
    if address.sunspec:
        return RegisterMap(sunspec=True)
    path = profile_path(address.profile) if address.profile else _map_path(folder, address.map or "")
    file = MapFile(Document.from_toml(path))
    file.require_known_tables()
    if file.kinds and device.kind not in file.kinds:
        cause = f"{path.stem} has no table for a {device.kind}, only for: {', '.join(file.kinds)}"
        raise SettingError(("profile" if address.profile else "map",), cause)
    registers = _usable_part(file.map_for(device.kind), device, address, points)
    try:
        check_map(registers, device, points, links)
    except SettingError as error:
        raise file.error(device.kind, error.path, str(error)) from None
    if beyond := [unit for _, r in registers.registers() if not 0 <= (unit := address.unit_of(r)[1]) <= 255]:
        raise SettingError(("unit",), f"with the unit_offset of {path.stem} it needs unit {beyond[0]}, of 0 to 255")
    try:
        check_least(registers, device, address, points)
    except SettingError as error:
        # What a current is worth is for the site file to say.
        if registers.points[str(error.path[1])].given_in == "amps":
            raise SettingError((), str(error)) from None
        raise file.error(device.kind, error.path, str(error)) from None
    return registers


def _map_path(folder: Path, name: str) -> Path:
    path = folder / name
    if cause := why_no_file(path):
        profile = path.stem.lower()
        hint = f'; for the built-in profile, write profile = "{profile}"' if profile in profile_names() else ""
        raise SettingError(("map",), cause + hint)
    return path


def _usable_part(registers: RegisterMap, device: Device, address: Address, points: Points) -> RegisterMap:
    """A profile serves many sites, and may have more than this device uses."""
    unused = set(device.unused_points)
    for name, point in registers.points.items():
        if point.given_in in ("volts", "line_volts") and address.nominal_volts is None and name not in unused:
            if name in points.setpoints:
                raise SettingError(("nominal_volts",), f"this key is required, since {name} is written in volts")
            unused |= {name} & points.measurements.keys()
    if not points.setpoints and device.unused_points:
        unused |= {LOCAL.name, HEARTBEAT.name}
    kept = {name: point for name, point in registers.points.items() if name not in unused}
    return registers.model_copy(update={"points": kept})
