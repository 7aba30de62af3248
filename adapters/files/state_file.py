"""The state file of `microgridd plan`: the plant as last measured."""

from collections.abc import Collection
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any, Literal

from pydantic import create_model

from adapters.files.document import Document
from config.devices.device import Device
from config.devices.state import DeviceState, Whole
from config.settings import NonNegative, Settings
from config.site.site import KINDS, Site
from optimizer.state import PlantState

TABLES = {kind.plan_key: kind for kind in KINDS.values() if kind.plan_key and fields(kind.state_type)}


def read_state(path: Path, site: Site) -> PlantState:
    document = Document.from_json(path)
    given = vars(document.parse(_file_model()))
    if not 0 <= given["pv_state"] < len(site.weather.levels):
        raise document.error(("pv_state",), f"the site's PV states are 0 to {len(site.weather.levels) - 1}")
    states: dict[str, DeviceState] = {}
    for table, kind in TABLES.items():
        known = [device.name for device in site.devices if device.kind == kind.kind]
        _check_names(document, table, given[table], known, kind.needs_state)
        for name, entry in given[table].items():
            values = {kind.bare_figure: entry} if kind.bare_figure else vars(entry)
            states[name] = kind.state_type(**values)
    return PlantState(given["pv_state"], states, peak_kw=given["peak_kw"])


def _file_model() -> type[Settings]:
    tables: dict[str, Any] = {table: (_table_type(kind), {}) for table, kind in TABLES.items()}
    return create_model(
        "State", __base__=Settings, format=(Literal[1], 1), pv_state=Whole, **tables, peak_kw=(NonNegative, 0.0)
    )


def _table_type(kind: type[Device]) -> Any:
    """By name, the fields of the kind's state."""
    keys: dict[str, Any] = {
        field.name: (field.type, ... if field.default is MISSING else field.default)
        for field in fields(kind.state_type)
        if field.name not in kind.state_type.not_in_file
    }
    entry = keys[kind.bare_figure][0] if kind.bare_figure else create_model(kind.kind, __base__=Settings, **keys)
    return dict[str, entry]  # type: ignore[valid-type]


def _check_names(document: Document, table: str, given: Collection[str], known: list[str], required: bool) -> None:
    for name in given:
        if name not in known:
            raise document.error((table, name), f"not in the site, which has {', '.join(known) or 'none'}")
    for name in known:
        if required and name not in given:
            raise document.error((table, name), "missing: every generator, tap and battery needs its state")
