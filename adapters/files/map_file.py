"""Reads a device's register map from its file or its built-in profile, and checks it against the device."""

from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import config
from adapters.files.document import Document
from config.devices.device import Device
from config.devices.points import Measurement, Points, Setpoint
from config.errors import InputError, KeyPath, SettingError
from config.modbus import Address
from config.register import WRITABLE_TABLES
from config.register_map import MappedPoint, RegisterMap
from config.site.site import KINDS

PROFILES = Path(config.__file__).parent / "profiles"
KIND_TABLES = [kind.kind for kind in KINDS.values()]
# Any device that takes commands may have these.
LOCAL, HEARTBEAT = Measurement("local", "", 0, 1, optional=True), Setpoint("heartbeat", "", 0, 65535, optional=True)
SETPOINT_KEYS = {"least", "write_only", "read_back", "settle_seconds", "repeat_seconds", "events"}
# The units of the points that each form can stand for.
GIVEN_FOR = {"volts": ["pu"], "line_volts": ["pu"], "amps": ["kW"], "percent": ["kW", "kvar"], "power_factor": ["kvar"]}


def profile_names() -> list[str]:
    return sorted(path.stem for path in PROFILES.glob("*.toml"))


def profile_path(name: str) -> Path:
    """Raises SettingError."""
    if name.lower() not in profile_names():
        close = get_close_matches(name.lower(), profile_names(), n=1)
        hint = f"did you mean {close[0]}?" if close else "`microgridd profiles` lists them"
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
    path = profile_path(address.profile) if address.profile else folder / (address.map or "")
    if not path.exists():
        raise SettingError(("map",), f"{path} does not exist")
    file = MapFile(Document.from_toml(path))
    if file.kinds and device.kind not in file.kinds:
        cause = f"{path.stem} has no table for a {device.kind}, only for: {', '.join(file.kinds)}"
        raise SettingError(("profile" if address.profile else "map",), cause)
    registers = _usable_part(file.map_for(device.kind), device, address, points)
    try:
        _check(registers, device, points, links)
    except SettingError as error:
        raise file.error(device.kind, error.path, str(error)) from None
    return registers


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


def _check(registers: RegisterMap, device: Device, points: Points, links: Collection[str]) -> None:
    declared: dict[str, Measurement | Setpoint] = {**points.measurements, **points.setpoints}
    if points.setpoints:
        declared |= {LOCAL.name: LOCAL, HEARTBEAT.name: HEARTBEAT}
    if registers.sunspec and not device.speaks_sunspec:
        raise SettingError(("sunspec",), f"SunSpec has no models for a {device.kind}")
    for name, point in registers.points.items():
        if name not in declared:
            raise SettingError(("points", name), f"unknown point; {device.name} has {', '.join(declared)}")
        try:
            _check_point(point, declared[name], device)
        except SettingError as error:
            raise SettingError(("points", name, *error.path), str(error)) from None
    missing = [name for name, point in declared.items() if not point.optional and name not in registers.points]
    if missing and not registers.sunspec:
        raise SettingError(("points",), f"{device.name} also needs {', '.join(missing)}")
    for key, register in registers.registers():
        if register.link is not None and register.link not in links:
            raise SettingError(key, f"no [[link]] of the site is named {register.link!r}")
    device.check_mapped(registers.points)


def _check_point(point: MappedPoint, declared: Measurement | Setpoint, device: Device) -> None:
    if point.given_in and declared.unit not in GIVEN_FOR[point.given_in]:
        raise SettingError(
            ("given_in",), f"{point.given_in} can stand only for {' or '.join(GIVEN_FOR[point.given_in])}"
        )
    if point.given_in == "percent" and device.rating_kw is None:
        raise SettingError(("given_in",), f"a {device.kind} has no rating to take a share of")
    if isinstance(declared, Measurement):
        for key in sorted(point.model_fields_set & SETPOINT_KEYS):
            raise SettingError((key,), f"is for setpoints, and {declared.name} is a measurement")
        return
    if any(register.table not in WRITABLE_TABLES for register in point.own_registers):
        raise SettingError(("table",), "a setpoint must be a holding register or a coil")
    if point.instead:
        raise SettingError(("instead",), f"is for measurements, and {declared.name} is a setpoint")
    if any(register.above is not None for register in point.own_registers):
        raise SettingError(("above",), "cannot be written; it may stand in a read_back")
    if point.events and declared.name not in ("run", "close"):
        raise SettingError(("events",), "only run and close can be events")
    codes = set((point.direction.enum or {}).values()) if point.direction else {1, -1}
    if 1 not in codes or (declared.low < 0 and -1 not in codes):
        raise SettingError(("direction",), "its enum needs a code for 1, and one for -1 if the value can be negative")
