"""`microgridd scan`: lists the SunSpec models of one device, and writes nothing."""

import sys
from contextlib import closing
from pathlib import Path

from pydantic import ValidationError

from adapters.field.modbus.link import Connection, NoAnswerError, RefusedError
from adapters.field.sunspec.discovery import discover
from adapters.field.sunspec.layout import definition
from adapters.field.sunspec.model import Model
from adapters.files.site_file import read_site
from config.errors import InputError
from config.modbus import Link
from daemon.cli.commands.tables import console, table

COMMON_MODEL = 1
IDENTITY = {"Mn": "Manufacturer", "Md": "Model", "Vr": "Version", "SN": "Serial number"}


def scan_device(target: str, port: int, unit: int, link_name: str | None) -> bool:
    """Returns whether it speaks SunSpec."""
    link, folder = _link_of_site(Path(target), link_name) if target.lower().endswith(".toml") else _tcp(target, port)
    out, models = console(), table("model", "name", "address", "length", text_columns=2)
    try:
        with closing(Connection(link, folder)) as connection:
            for found in discover(connection, unit):
                declared = definition(found.model_id) or {"name": "(vendor's own)"}
                models.add_row(
                    str(found.model_id), declared.get("label", declared["name"]), str(found.address), str(found.length)
                )
                if found.model_id == COMMON_MODEL:
                    common = Model(connection, unit, found)
                    out.print(*(f"{label}: {common.text(point)!r}" for point, label in IDENTITY.items()), sep="\n")
    except (NoAnswerError, RefusedError) as error:
        print(f"unit {unit}: {error}", file=sys.stderr)
        return False
    out.print(models)
    return True


def _tcp(host: str, port: int) -> tuple[Link, Path]:
    name, _, given_port = host.partition(":") if host.count(":") == 1 else (host, "", "")
    try:
        return Link(name="scan", host=name, port=int(given_port or port), timeout_seconds=3), Path()
    except (ValidationError, ValueError):
        raise InputError(host, "", "not a host name, an address or a site file") from None


def _link_of_site(path: Path, name: str | None) -> tuple[Link, Path]:
    files = read_site(path)
    links = [link for link in files.site.links if name in (None, link.name)]
    if len(links) != 1:
        raise files.error(("link",), f"choose one with --link: {', '.join(k.name for k in files.site.links)}")
    return links[0], files.folder
